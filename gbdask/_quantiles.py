"""Quantiles over rows, of values that are known ball by ball."""

from __future__ import annotations

import numpy as np

from ._types import Array


def weighted_quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def group_medians(values: Array, weights: Array, groups: Array) -> Array:
    """The weighted median of each group. They are numbered from 0."""
    order, totals = np.lexsort((values, groups)), np.bincount(groups, weights)
    places = np.searchsorted(np.cumsum(weights[order]), np.cumsum(totals) - totals / 2)
    return values[order[places]]
