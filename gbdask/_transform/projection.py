"""Projection on principal axes, which are learned from a sample."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.parallel import ranges
from .._base.types import Array
from .steps import Block, Names

_AXIS_BITS = 24  # an axis has multiples of 2**-24, which float32 holds exactly
_SLAB_VALUES = 2**16  # worked on at a time, to stay in the cache
_SAMPLE_ROWS = 2**15
_SAMPLE_VALUES = 2**23
_ROUNDS = 7  # of the power iteration


def _exact_product(X: Array, origin: Array, axes: Array) -> Array:
    """``(X - origin) @ axes``, whatever the order in which BLAS adds.

    Each row is rounded to so few bits that no sum of its products with an axis needs rounding.
    That leaves about the precision of float32.
    """
    n, d = X.shape
    bits = 52 - _AXIS_BITS - math.ceil(math.log2(d) / 2)  # an axis's values add up to sqrt(d)
    product, axes = np.empty((n, axes.shape[1])), axes.astype(np.float64)
    for start, stop in ranges(0, n, max(64, _SLAB_VALUES // d)):
        rows = X[start:stop] - origin
        powers = np.frexp(np.maximum(rows.max(axis=1), -rows.min(axis=1)))[1]
        units = np.ldexp(1.0, np.maximum(powers - bits, -1000))[:, None]
        rows /= units
        product[start:stop] = np.rint(rows, out=rows) @ axes * units + 0.0
    return product


class Project(NamedTuple):
    """Rows become ``(row - origin) @ axes``."""

    origin: Array  # (columns,) float64
    axes: Array  # (columns, components) float32; zero beyond the sample's rank

    def apply(self, block: Block, names: Names) -> Block:
        X = block.rows
        if isinstance(X, np.ndarray):
            return block._replace(rows=self.place(X))
        # SciPy adds the products of a row one after another.
        return block._replace(rows=X @ self.axes + self.place(np.zeros((1, X.shape[1]))))

    def restore(self, points: Array) -> Array:
        return np.asarray(points @ self.axes.T + self.origin)

    def place(self, points: Array) -> Array:
        return _exact_product(points, self.origin, self.axes)

    def width(self, n_columns: int) -> int:
        return int(self.axes.shape[1])


def _principal_axes(sample: Any, origin: Array, count: int) -> Array:
    """In rows. There are fewer if the sample's rank is lower. A sparse sample is overwritten."""
    from sklearn.utils.extmath import randomized_svd

    is_dense = isinstance(sample, np.ndarray)
    rows, shifted = (sample - origin, False) if is_dense else (sample, bool(origin.any()))
    rows /= (largest := max(rows.max(), -rows.min()) or 1.0)
    most = min(count + shifted, *rows.shape)
    _, spreads, axes = randomized_svd(rows, most, n_iter=_ROUNDS, random_state=0)
    if shifted:  # would make sparse rows dense, so it is done within the span of one more axis
        _, spreads, turn = np.linalg.svd(rows @ axes.T - origin / largest @ axes.T, False)
        axes = turn @ axes
    return np.asarray(axes[spreads > 2.0**-_AXIS_BITS * spreads[0]][:count])


class Axes(NamedTuple):
    """Learns a `Project`."""

    n_components: int
    centered: bool = True
    row_entries: int | None = None  # of sparse rows, on average

    def width(self, n_columns: int) -> int:
        return min(self.n_components, n_columns)

    def sample_rows(self, n_columns: int) -> int:
        fitting = _SAMPLE_VALUES // (self.row_entries or n_columns)
        return min(_SAMPLE_ROWS, max(4 * self.n_components, fitting))

    def gather(self, block: Block) -> None:
        return None

    def learn(self, stats: None, sample: Array, names: Names) -> tuple[Project]:
        origin = sample.mean(axis=0, dtype=np.float64) * self.centered
        axes = np.zeros((len(origin), self.width(len(origin))), np.float32)
        found = _principal_axes(sample, origin, axes.shape[1])
        axes[:, : len(found)] = np.ldexp(np.rint(np.ldexp(found.T, _AXIS_BITS)), -_AXIS_BITS)
        return (Project(origin, axes),)
