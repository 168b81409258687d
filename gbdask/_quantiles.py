"""Quantiles over rows, of values that are known ball by ball."""

from __future__ import annotations

import numpy as np

from ._types import Array


def weighted_quantile(values: Array, weights: Array, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
