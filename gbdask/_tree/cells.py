"""Rough cells over a set of rows, and the farthest pair of many rows with their help."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._kernels import cell_scan as layout
from .._kernels.cell_scan import N_CELLS, scan_cells
from .._kernels.diameter import SLACK, farthest_pair
from .._kernels.rows import at_least, distances_to, frozen

SEARCH_ROWS = 40_000  # among more rows than this, a scan over cells is cheaper than the search
_SEEDING_ROWS = 1024


class Scan(NamedTuple):
    keys: Array  # int32
    scores: Array  # bounds the row's longest pair, if the reach is as expected
    reach: Array  # (cells, cells): how far the rows of i lie from the middle of i and j, or -inf

    @property
    def owners(self) -> Array:
        """Each row's cell."""
        return self.keys & (N_CELLS - 1)

    @property
    def squares(self) -> Array:
        """About proportional to the squared distance to that cell."""
        return self.keys.view(np.float32)


class Cells(NamedTuple):
    origin: Array  # (columns,)
    centers: Array  # (N_CELLS, columns), relative to the origin; some may be repeats

    def scan(self, X: Array, rows: Array, radius: float, reach: Array | None = None) -> Scan:
        """Scan ``rows``, which lie within ``radius`` of the origin.

        Without a ``reach`` to expect, it only finds their cells.
        """
        extent = max(radius, math.sqrt((self.centers**2).sum(axis=1).max()))
        unit = 2.0 ** -math.frexp(extent)[1]
        centers = self.centers * unit
        products = centers @ centers.T
        norms = products.diagonal()
        table = np.empty((layout.CENTERS + X.shape[1], N_CELLS), np.float32)
        table[layout.HALF_NORMS] = norms / 2.0
        table[layout.MIDDLES : layout.PARTNERS] = (norms[:, None] + norms + 2.0 * products) / 4.0
        if reach is not None:
            table[layout.PARTNERS : layout.REACH] = np.minimum(reach.T * unit, 2.0**100)
        table[layout.REACH : layout.CENTERS] = -1.0
        table[layout.CENTERS :] = centers.T
        keys, scores = np.empty(len(rows), np.int32), np.empty(0 if reach is None else len(rows))
        scan_cells(frozen(X), rows, self.origin[None], unit, table, keys, scores)
        seen = table[layout.REACH : layout.CENTERS].astype(np.float64)
        return Scan(keys, scores, np.where(seen < 0.0, -np.inf, np.sqrt(np.abs(seen)) / unit))

    def reach(self, X: Array, rows: Array, radius: float) -> Array:
        return self.scan(X, rows, radius, np.zeros((N_CELLS, N_CELLS))).reach


def thin(X: Array, most: int) -> Array:
    """Evenly spaced rows."""
    return X[:: -(-len(X) // most)]


def mean_row(X: Array, weights: Array | None = None) -> Array:
    """Averaged from the first row, so that a huge common offset cannot round it far away."""
    base = X[0].astype(np.float64)
    weights = np.ones(len(X)) if weights is None or not weights.any() else weights
    slabs = [slice(start, start + 8192) for start in range(0, len(X), 8192)]
    return base + sum(weights[slab] @ (X[slab] - base) for slab in slabs) / weights.sum()


def farthest_first(X: Array, first: int, count: int) -> list[int]:
    """Rows that are each as far as possible from those before."""
    chosen, gaps = [first], np.full(len(X), np.inf)
    while len(chosen) < count:
        np.minimum(gaps, distances_to(X, X[chosen[-1]]), out=gaps)
        chosen.append(int(gaps.argmax()))
    return chosen


def fit_cells(pool: Array, origin: Array) -> Cells:
    """Spread cells over a few rows by farthest-first choice, then centre them on their rows."""
    radii = distances_to(pool, origin)
    radius, chosen = float(radii.max()), farthest_first(pool, int(radii.argmax()), N_CELLS)
    cells, offsets, rows = Cells(origin, pool[chosen] - origin), pool - origin, np.arange(len(pool))
    for _ in range(2):
        members = cells.scan(pool, rows, radius).owners == np.arange(N_CELLS)[:, None]
        counts = members.sum(axis=1, keepdims=True)
        means = members.astype(np.float64) @ offsets / np.maximum(counts, 1)
        cells = Cells(origin, np.where(counts > 0, means, cells.centers))
    return cells


def seeding_rows(X: Array, radii: Array, floor: float) -> Array:
    """A sample for cells over the rows beyond ``floor``, with the outermost, which may be strays.

    It starts a little nearer, so that a cloud that barely crosses the floor has a cell too.
    """
    stride = len(X) // (8 * _SEEDING_ROWS) + 1
    spread = np.append(stride * at_least(radii[::stride].copy(), 0.85 * floor), radii.argmax())
    spread = thin(spread[::-1], _SEEDING_ROWS)
    outer = at_least(radii, float(np.sort(radii[spread])[-min(len(spread), 8)]))
    return X.take(np.concatenate([spread, thin(outer, _SEEDING_ROWS // 4)]), axis=0)


def misfits(scan: Scan) -> Array:
    """The positions of the scanned rows that lie farthest from any cell."""
    count = min(len(scan.keys), _SEEDING_ROWS // 8)
    return np.argpartition(scan.keys, -count)[-count:]


def reach_error(expected: Array, seen: Array, needed: float) -> Array:
    """By how much each cell's scores may fall short, among cells that could hold a longest pair.

    It is -inf for a cell that could not.
    """
    rivals = seen + seen.T >= needed
    errors = np.full(seen.shape, -np.inf)
    errors[rivals] = np.maximum(seen[rivals] - expected[rivals], 0.0)
    return errors.max(axis=0)


class Pair(NamedTuple):
    squared: float
    a: int
    b: int


def _search(X: Array, most_rows: int) -> tuple[Pair, Array, Array]:
    origin = mean_row(thin(X, 1024))
    radii = distances_to(X, origin)
    a, b, squared, _ = farthest_pair(X, radii, int(radii.argmax()), most_rows)
    return Pair(squared, a, b), origin, radii


def _shortlist(
    X: Array, rows: Array, cells: Cells, pool: Array, radius: float, length: float
) -> tuple[Array, Array]:
    """Those of ``rows`` that may be in a pair of ``length`` or more, and misfits among them."""
    expected = cells.reach(pool, np.arange(len(pool)), radius)
    scan = cells.scan(X, rows, radius, expected)
    likely = at_least(scan.scores, float(np.sort(thin(scan.scores, 4096))[-16]))
    better = _search(X.take(rows[thin(likely, 8192)], axis=0), len(X))[0]
    needed = max(length, math.sqrt(better.squared)) * SLACK
    errors = reach_error(expected, scan.reach, needed)
    close = at_least(scan.scores, needed - errors.max())
    close = close[scan.scores[close] + errors[scan.keys[close] % N_CELLS] >= needed]
    return rows[close], rows[close[misfits(scan._replace(keys=scan.keys[close]))]]


def find_pair(X: Array) -> Pair:
    """The farthest pair of rows that are in memory. Scans set most of a long list aside."""
    pair, origin, radii = _search(X, SEARCH_ROWS)
    if pair.a >= 0:
        return pair
    radius, length = float(radii.max()), math.sqrt(pair.squared)
    rows = at_least(radii, length * SLACK - radius)
    pool = seeding_rows(X, radii, length - radius)
    del radii
    for _ in range(2):  # a stray that has no cell of its own spoils the bounds of the first
        rows, strays = _shortlist(X, rows, fit_cells(pool, origin), pool, radius, length)
        if len(rows) <= SEARCH_ROWS // 4:
            break
        pool = X.take(np.concatenate([strays, thin(rows, _SEEDING_ROWS)]), axis=0)
    if 2 * len(rows) > len(X):  # too many to copy
        return _search(X, len(X))[0]
    squared, a, b = _search(X.take(rows, axis=0), len(X))[0]
    return Pair(squared, int(rows[a]), int(rows[b]))
