"""The split for wide data: two far rows of a sample, moved to the means of their sides.

Two rows say little about where the groups lie, so their bisector cuts through most of them. A mean
averages the noise away, and each move pulls a group further onto one side.
"""

from __future__ import annotations

import numpy as np

from .._base.types import Array
from .jit import helper
from .rows import as_point, find_sides_within, measure
from .simd import add_offset, copy_row
from .sums import mean_in_order

SAMPLE_ROWS = 2048
MOVES = 3


@helper
def moved_pivots(X: Array, center: Array, reach: float, outermost: int, stride: int) -> Array:
    """The two pivots, shape (2, columns), for rows that are not all equal.

    All lie within ``reach`` of ``center[0]``. The sample is spaced evenly, and ``outermost`` joins
    it if it would hold only equal rows.
    """
    n, d = X.shape
    size = min(n, max(SAMPLE_ROWS // 8, min(SAMPLE_ROWS, 8 * d, n // stride)))
    sample, lengths = X if size == n else np.empty((size, d), X.dtype), np.empty(size)
    for k in range(size * (size < n)):
        # The offset within each run varies, so that periods in the input do no harm.
        copy_row(X, (k * n + (k * 7919 % size) * (n - size) // size) // size, sample, k)
    a = outermost if size == n else measure(sample, mean_in_order(sample), lengths)
    b = measure(sample, as_point(sample, a), lengths)
    if lengths[b] == 0.0:
        b, sample = size - 1 - (a == size - 1), sample.copy()
        copy_row(X, outermost, sample, b)
    pivots, sums, right = np.empty((2, d)), np.empty((2, d)), np.empty(size, np.bool_)
    for j in range(d):
        pivots[0, j], pivots[1, j] = sample[min(a, b), j], sample[max(a, b), j]
    n_right = find_sides_within(sample, pivots, center, reach, right)
    for _ in range(MOVES):
        for j in range(d):
            sums[0, j] = sums[1, j] = 0.0
        for k in range(size):
            add_offset(sample, k, pivots, sums, int(right[k]))
        for j in range(d):
            sums[0, j] = pivots[0, j] + sums[0, j] / (size - n_right)
            sums[1, j] = pivots[1, j] + sums[1, j] / n_right
        before, n_right = n_right, find_sides_within(sample, sums, center, reach, right)
        if not 0 < n_right < size:  # rounding merged the means
            break
        pivots, sums = sums, pivots
        if n_right == before:
            break
    return pivots
