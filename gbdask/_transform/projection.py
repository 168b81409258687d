"""Projection on principal axes, which are learned from a sample."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.parallel import ranges
from .._base.types import Array
from .steps import Block, Names

_AXIS_BITS = 24  # an axis has multiples of 2**-24, which float32 holds exactly
_SLAB_VALUES = 2**16  # worked on at a time, to stay in the cache
_SAMPLE_ROWS = 2**15
_SAMPLE_VALUES = 2**23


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
        return block._replace(rows=_exact_product(block.rows, self.origin, self.axes))

    def restore(self, points: Array) -> Array:
        return np.asarray(points @ self.axes.T + self.origin)

    def place(self, points: Array) -> Array:
        return _exact_product(points, self.origin, self.axes)

    def width(self, n_columns: int) -> int:
        return int(self.axes.shape[1])


class Axes(NamedTuple):
    """Learns a `Project`."""

    n_components: int

    def width(self, n_columns: int) -> int:
        return min(self.n_components, n_columns)

    def sample_rows(self, n_columns: int) -> int:
        return min(_SAMPLE_ROWS, max(4 * self.n_components, _SAMPLE_VALUES // n_columns))

    def gather(self, block: Block) -> None:
        return None

    def learn(self, stats: None, sample: Array, names: Names) -> tuple[Project]:
        from sklearn.utils.extmath import randomized_svd

        origin = sample.mean(axis=0, dtype=np.float64)
        rows = sample - origin
        rows /= np.abs(rows).max() or 1.0
        axes = np.zeros((len(origin), self.width(len(origin))), np.float32)
        _, spreads, found = randomized_svd(rows, min(axes.shape[1], len(rows)), random_state=0)
        found = found[spreads > 2.0**-_AXIS_BITS * spreads[0]]
        axes[:, : len(found)] = np.ldexp(np.rint(np.ldexp(found.T, _AXIS_BITS)), -_AXIS_BITS)
        return (Project(origin, axes),)
