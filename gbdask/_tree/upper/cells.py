"""Rough cells over a set of rows, and the outermost rows of a block."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.cells import MAX_CELLS, scan_cells
from ..._kernels.rows import distances_to, frozen
from ..._types import Array

_SEEDING_ROWS = 8192
_FITTING_ROWS = 2048


class Scan(NamedTuple):
    owners: Array
    squares: Array
    scores: Array
    reach: Array  # (cells, cells): how far the rows of i lie from the middle of i and j, or -inf


class Cells(NamedTuple):
    origin: Array  # (columns,)
    centers: Array  # (cells, columns), relative to the origin

    def scan(
        self, X: Array, rows: Array, reach: Array | None = None, threshold: float = np.inf
    ) -> Scan:
        """Score ``rows`` by the longest pair that they could form with cells of this ``reach``."""
        n = len(self.centers)
        products = self.centers @ self.centers.T
        norms = products.diagonal()
        middles = (norms[:, None] + norms + 2.0 * products) / 4.0
        partners = np.zeros((n, n)) if reach is None else reach.T.copy()
        seen = np.full((n, n), -1.0)
        found = scan_cells(
            frozen(X), rows, self.origin[None], self.centers, middles, partners, threshold, seen
        )
        return Scan(*found, np.where(seen < 0.0, -np.inf, np.sqrt(np.abs(seen))))


def _thin(X: Array, most: int) -> Array:
    return X[:: -(-len(X) // most)]


def fit_cells(X: Array, origin: Array, seeds: Array) -> Cells:
    """Spread cells from the ``seeds`` by farthest-first choice, then centre them on their rows."""
    pool = np.concatenate([seeds.astype(X.dtype), _thin(X, _SEEDING_ROWS)])
    chosen: list[int] = []
    gaps = np.full(len(pool), np.inf)
    while len(chosen) < MAX_CELLS and gaps.max() > 0.0:
        chosen.append(len(chosen) if len(chosen) < len(seeds) else int(gaps.argmax()))
        np.minimum(gaps, distances_to(pool, pool[chosen[-1]]), out=gaps)
    centers = pool[chosen] - origin
    pool = _thin(pool, _FITTING_ROWS).copy()
    for _ in range(2):
        owners = Cells(origin, centers).scan(pool, np.arange(len(pool))).owners
        members = (owners == np.arange(len(centers))[:, None]).astype(np.float64)
        counts = members.sum(axis=1, keepdims=True)
        centers = np.where(counts > 0, members @ (pool - origin) / np.maximum(counts, 1), centers)
    return Cells(origin, centers)


def _largest(values: Array, count: int) -> Array:
    return np.argpartition(values, -count)[-count:]


def outermost_rows(X: Array, count: int) -> Array:
    """About ``count`` rows that are likely pivots: far from their cell, or from the middle."""
    if len(X) <= count:
        return np.arange(len(X))
    sample = _thin(X, _FITTING_ROWS).copy()
    origin = np.median(_thin(sample, 256), axis=0).astype(np.float64)
    cells = fit_cells(sample, origin, sample[:1])
    owners, squares, *_ = cells.scan(X, np.arange(len(X)))
    spread = np.bincount(owners, squares) / np.maximum(np.bincount(owners), 1)
    squares /= np.maximum(spread, np.finfo(float).tiny)[owners]
    far_from_cell = _largest(squares, count - count // 4)
    far_from_middle = _largest(distances_to(frozen(X), origin), count // 4 + 1)
    return np.union1d(far_from_cell, far_from_middle)
