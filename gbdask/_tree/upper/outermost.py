"""Picking out the rows of a block that are likely to become pivots."""

from __future__ import annotations

import numpy as np

from ..._base.types import Array
from ..._kernels.rows import at_least, distances_to
from ..cells import fit_cells, thin

_SAMPLE_ROWS = 2048


def _largest(values: Array, count: int) -> Array:
    """Their positions. A sample first sets most of the values aside."""
    sample = thin(values, 16 * _SAMPLE_ROWS)
    rank = min(len(sample), 2 * count * len(sample) // len(values) + 8)
    high = at_least(values, float(np.partition(sample, -rank)[-rank]))
    return high if len(high) <= count else high[np.argpartition(values[high], -count)[-count:]]


def outermost_rows(X: Array, count: int) -> Array:
    """About ``count`` rows: those far from their own cell, and those far from the middle."""
    if len(X) <= count:
        return np.arange(len(X))
    sample = thin(X, _SAMPLE_ROWS).copy()
    origin = np.median(thin(sample, 256).astype(np.float64), axis=0)
    radii = distances_to(X, origin)
    cells = fit_cells(sample, origin)
    scan = cells.scan(X, np.arange(len(X)), float(radii.max()))
    owners, squares = scan.owners, scan.squares
    some = thin(owners, 16 * _SAMPLE_ROWS)
    totals = np.bincount(some, thin(squares, 16 * _SAMPLE_ROWS), len(cells.centers))
    spread = totals / np.maximum(np.bincount(some, minlength=len(totals)), 1)
    ratios = (1.0 / np.maximum(spread, 1e-30)).take(owners) * squares
    return np.union1d(_largest(ratios, count - count // 4), _largest(radii, count // 4 + 1))
