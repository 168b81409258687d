"""Filling the gaps that rounding leaves.

Whole numbers and logged counts lie on lines or on a lattice, with nothing between, and each line
would pass for a cluster. Such a value stands for an interval, so before rows are linked it is moved
to some place in that interval.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.stats import spacing, uniform
from .._base.types import Array
from .links import LINKED

_REPEATS = 2  # of a value on average, in a column that is rounded
_LEAST_VALUES = 4  # fewer are categories
_UNEVEN = 2.0  # a step is no wider than this many of its neighbours; log 2 / log 1.5 is 1.7


class Steps(NamedTuple):
    """The values of a rounded column, and the width of the step before each and after the last."""

    column: int
    values: Array
    widths: Array

    def around(self, X: Array) -> tuple[Array, Array]:
        """The steps below and above the value nearest to each row's."""
        places = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, X[:, self.column])
        return self.widths[places], self.widths[places + 1]


def _values(cells: Array, is_share: bool) -> Array:
    """Of a column of a prepared table, without those that were filled in."""
    values, counts = np.unique(cells, return_counts=True)
    if is_share:
        return values[[0, -1]]
    return values[counts > 1] if 2 * counts[counts > 1].sum() > len(cells) else values


def rounded_columns(sample: Array, least_width: float, shares: Array | None = None) -> list[Steps]:
    """Find the columns with steps of over ``least_width``.

    A gap is a step if those beside it are alike, and any other columns spread farther than it.
    A prepared table says which columns are the ``shares`` of categories. Its flags and categories
    are steps too, or each mix of their values would pass for a cluster.
    """
    sample = sample.astype(np.float64)
    variances, found, n_rows = (sample - sample[0]).var(axis=0), [], len(sample)
    if np.count_nonzero(variances) > 1:  # copies of whole rows say nothing of rounding
        n_rows = len({row.tobytes() for row in sample})
    least = _LEAST_VALUES if shares is None else 2
    reach = 0.0 if shares is None else spacing(sample, LINKED)  # links cross such gaps anyway
    for column in np.flatnonzero(np.ptp(sample, axis=0) > least_width * (least - 1)):
        cells = sample[:, column]
        values = np.unique(cells) if shares is None else _values(cells, shares[column])
        if least <= len(values) <= n_rows / _REPEATS:
            gaps = np.diff(values)
            beside = np.minimum(np.append(gaps[1:], np.inf), np.append(np.inf, gaps[:-1]))
            others = np.delete(variances, column).sum() or np.inf
            is_step = (gaps <= _UNEVEN * beside) & (gaps**2 < others)
            is_wide = gaps > max(least_width, reach * (len(values) < _LEAST_VALUES))
            widths = np.where(is_step & is_wide, gaps, 0.0)
            if widths.any():
                found.append(Steps(int(column), values, np.pad(widths, 1)))
    return found


def dither(X: Array, positions: Array, rounded: list[Steps]) -> Array:
    """Where a row goes depends on its position in the input."""
    moved = X.astype(np.float64) if rounded else X
    for steps in rounded:
        below, above = steps.around(X)
        shifts = (below + above) * uniform(positions * X.shape[1] + steps.column) - below
        moved[:, steps.column] += shifts / 2
    return moved


def squared_steps(X: Array, rounded: list[Steps]) -> Array:
    """The square of the diagonal of the box that each row stands for."""
    return sum((np.maximum(*steps.around(X)) ** 2 for steps in rounded), np.zeros(len(X)))


def squares_in_steps(X: Array, first: Array, second: Array, rounded: list[Steps]) -> Array:
    """The part of the squared distance between pairs of rows that rounding alone may cause."""
    squares = np.zeros(len(first))
    for steps in rounded:
        values, widths = X[:, steps.column].copy(), np.maximum(*steps.around(X))
        reach = np.maximum(widths[first], widths[second])
        squares += np.minimum(np.abs(values[first] - values[second]), reach) ** 2
    return squares
