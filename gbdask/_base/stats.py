"""Samples and quantiles of rows.

Chance depends on a row's position in the input, and so not on how that is divided.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from .types import Array


def _mixed(numbers: Array) -> Array:
    """48 well-mixed bits for each number."""
    mixed = (numbers.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9) >> np.uint64(16)


def uniform(numbers: Array) -> Array:
    return _mixed(numbers) / 2.0**48


def sampled_positions(start: int, stop: int, stride: int | Fraction) -> Array:
    """One from each run of ``stride`` rows. A hash picks it, so periods in the input do no harm."""
    runs = np.arange(start // stride, stop // stride + 2)
    whole, part = divmod(stride.numerator, stride.denominator)
    edges = runs * whole + runs * part // stride.denominator
    picks = edges[:-1] + (_mixed(runs[:-1]) % np.diff(edges).astype(np.uint64)).astype(np.int64)
    return picks[(picks >= start) & (picks < stop)]


def sample_rows(n_columns: int) -> int:
    """The size of a sample that the client holds."""
    return min(2**16, max(2048, 2**21 // n_columns))


def drawn(rows: Array, most: int) -> Array:
    """A copy of ``most`` rows or fewer, spread evenly."""
    return rows[sampled_positions(0, len(rows), -(-len(rows) // most) or 1)]


def spacing(rows: Array, rank: int) -> float:
    """The usual distance from a row to its neighbour of this rank."""
    from scipy.spatial.distance import cdist

    distances = np.sort(cdist(drawn(rows, 128), rows), axis=1)
    return float(np.median(distances[:, min(rank, len(rows) - 1)]))


def weighted_quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def group_medians(values: Array, weights: Array, groups: Array) -> Array:
    """The weighted median of each group. They are numbered from 0."""
    order, totals = np.lexsort((values, groups)), np.bincount(groups, weights)
    places = np.searchsorted(np.cumsum(weights[order]), np.cumsum(totals) - totals / 2)
    return values[order[places]]
