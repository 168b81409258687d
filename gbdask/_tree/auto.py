"""The values that ``gamma="auto"`` and ``delta="auto"`` stand for."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array

_LEAVES = 2500  # small inputs get at least about this many leaves, as far as their rows allow
_LARGEST_DELTA = 0.5
# A few foreign rows raise a ball's mean radius, and so can double its coverage. In wide data the
# radius grows by only a few per cent meanwhile, and that must be enough to split the ball.
_STRICTNESS = 32.0


def auto_delta(n_rows: int) -> float:
    """Allow a leaf ``n_rows / 2500`` rows, but at least 2 and at most ``0.5 * sqrt(n_rows)``."""
    root = math.sqrt(n_rows)
    leaf_rows = max(2, math.floor(min(_LARGEST_DELTA * root, n_rows / _LEAVES)))
    # The half keeps delta * sqrt(n_rows) from rounding to just below the whole number.
    return min(1.0, (leaf_rows + 0.5) / root)


def auto_gamma(mean_radii: Array, sizes: Array) -> float:
    """32 over the median radius of the leaves, so that pruning is free of the data's unit."""
    radii = mean_radii[(sizes > 1) & (mean_radii >= _STRICTNESS * np.finfo(np.float64).tiny)]
    return _STRICTNESS / float(np.median(radii)) if len(radii) else 1.0
