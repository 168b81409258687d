"""The exact farthest pair, by branch and bound.

For any point m, |x - y| <= |x - m| + |y - m|. The search holds pairs of row sets. It puts m
midway between the two sets, where the bound is tightest, drops the rows that cannot reach the
best length so far, and halves the larger set. Small pairs of sets are compared by a matrix
product, which only filters: every contender is measured with ``squared_distance``.
"""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from .jit import kernel
from .rows import at_least, distinct, farthest_from, find_sides, goes_right
from .simd import copy_row, squared_distance

SLACK = 1.0 - 1e-9  # covers the rounding in a sum of two float64 distances
_SAMPLE = 24  # rows that stand for a set when placing m or halving it
_DIRECT = 256  # pairs that are cheaper measured one by one than through a product

# The state of a search is one float64 array, which holds row numbers exactly.
_SQUARED, _FIRST, _SECOND, _PAIRS = range(4)


@kernel
def _offer(best: Array, squared: float, i: int, j: int) -> None:
    """Keep the longer pair; of equal ones, the smallest (first, second)."""
    first, second = min(i, j), max(i, j)
    if squared > best[_SQUARED] or (
        squared == best[_SQUARED]
        and (first < best[_FIRST] or (first == best[_FIRST] and second < best[_SECOND]))
    ):
        best[_SQUARED], best[_FIRST], best[_SECOND] = squared, first, second


@kernel
def _sweep(X: Array, start: int, rows: Array, best: Array) -> int:
    """Offer the pair of ``start`` and the farthest of ``rows``, and return that row."""
    end, longest = start, 0.0
    for i in rows:
        squared = squared_distance(X, i, X, start)
        if squared > longest:
            end, longest = i, squared
    _offer(best, longest, start, end)
    return end


@kernel
def _seed(X: Array, radii: Array, outermost: int, best: Array) -> None:
    """Find a long pair cheaply, by sweeps over the outermost row of each run of rows."""
    run = 16 if len(X) > 256 else 1
    rows = np.empty((len(X) + run - 1) // run, np.int64)
    for k in range(len(rows)):
        row, radius = k * run, -1.0
        for i in range(k * run, min(len(X), (k + 1) * run)):
            row = i if radii[i] > radius else row
            radius = max(radius, radii[i])
        rows[k] = row
    _sweep(X, _sweep(X, outermost, rows, best), rows, best)
    if best[_SQUARED] == 0.0:
        end, squared = farthest_from(X, X, outermost)
        _offer(best, squared, outermost, end)


@kernel
def _without_repeats(X: Array, rows: Array) -> Array:
    """Collapse duplicates if a sample, large enough for the birthday paradox, shows any."""
    if len(rows) <= 64:
        return rows
    size = int(4.0 * math.sqrt(len(rows)))
    sample = np.empty(size, np.int64)
    for k in range(size):
        sample[k] = rows[k * len(rows) // size]
    return distinct(X, rows) if len(distinct(X, sample)) < size else rows


@kernel
def _midpoint(X: Array, P: Array, Q: Array) -> Array:
    middle = np.zeros((1, X.shape[1]))
    for rows in (P, Q):
        size = min(len(rows), _SAMPLE)
        for k in range(size):
            i = rows[k * len(rows) // size]
            for j in range(X.shape[1]):
                middle[0, j] += X[i, j] * (0.5 / size)
    return middle


@kernel
def _reach(X: Array, rows: Array, middle: Array) -> tuple[Array, int, float]:
    """Squared distances to the middle, the farthest row, and its distance."""
    squares = np.empty(len(rows))
    row, longest = rows[0], 0.0
    for k in range(len(rows)):
        squares[k] = squared_distance(X, rows[k], middle, 0)
        if squares[k] > longest:
            row, longest = rows[k], squares[k]
    return squares, row, math.sqrt(longest)


@kernel
def _survivors(rows: Array, squares: Array, needed: float) -> Array:
    if needed <= 0.0:
        return rows
    kept = at_least(squares, needed * needed)
    for k in range(len(kept)):
        kept[k] = rows[kept[k]]
    return kept


@kernel
def _halve(X: Array, rows: Array, outermost: int) -> tuple[Array, Array]:
    """Split by a step of 2-means on a sample. The outermost row joins it, so strays come off."""
    size = min(len(rows), _SAMPLE)
    sample = np.empty((size + 1, X.shape[1]), X.dtype)
    for k in range(size):
        copy_row(X, rows[k * len(rows) // size], sample, k)
    copy_row(X, outermost, sample, size)
    opposite = farthest_from(sample, sample, size)[0]
    pivots = np.empty((2, X.shape[1]))
    for j in range(X.shape[1]):
        pivots[0, j], pivots[1, j] = sample[size, j], sample[opposite, j]
    right = np.empty(size + 1, np.bool_)
    n_right = find_sides(sample, pivots, right)
    pivots = np.zeros((2, X.shape[1]))
    for k in range(size + 1):
        side = int(right[k])
        weight = 1.0 / (n_right if side else size + 1 - n_right)
        for j in range(X.shape[1]):
            pivots[side, j] += sample[k, j] * weight
    sorted_rows = np.empty(len(rows), np.int64)
    low, high = 0, len(rows) - 1
    for i in rows:
        side = goes_right(X, i, pivots, 0)
        sorted_rows[low] = sorted_rows[high] = i
        low += 1 - side
        high -= side
    if low == 0 or low == len(rows):
        low = len(rows) // 2
    return sorted_rows[:low], sorted_rows[low:]


@kernel
def _normalised(X: Array, rows: Array, middle: Array, unit: float) -> tuple[Array, Array]:
    """Rows about the middle as float32, and half their squared norms plus the error margin.

    A float32 product of d terms is off by at most (d + 2) * 2**-24 * |p| * |q|, the conversion
    included. The margin is over twice that, and so also covers the comparison that follows.
    """
    d = X.shape[1]
    points = np.empty((len(rows), d), np.float32)
    halves = np.empty(len(rows), np.float32)
    for k in range(len(rows)):
        for j in range(d):
            points[k, j] = (X[rows[k], j] - middle[0, j]) * unit
        squared = squared_distance(X, rows[k], middle, 0) * unit * unit
        halves[k] = 0.5 * squared * (1.0 + (d + 16) * 2.0**-23)
    return points, halves


@kernel
def _compare(X: Array, P: Array, Q: Array, middle: Array, best: Array) -> None:
    """Offer every pair from P and Q that could match the best."""
    best[_PAIRS] += len(P) * len(Q)
    if len(P) * len(Q) <= _DIRECT:
        for i in P:
            for j in Q:
                squared = squared_distance(X, i, X, j)
                if squared >= best[_SQUARED]:
                    _offer(best, squared, i, j)
        return
    unit = 1.0 / math.sqrt(best[_SQUARED])
    p_points, p_halves = _normalised(X, P, middle, unit)
    q_points, q_halves = _normalised(X, Q, middle, unit)
    products = np.dot(p_points, q_points.T)
    for p in range(len(P)):
        needed = np.float32(0.5 * best[_SQUARED] * unit * unit - p_halves[p])
        row = products[p]
        promising = False
        for q in range(len(Q)):
            promising |= q_halves[q] - row[q] >= needed
        if promising:
            for q in range(len(Q)):
                if q_halves[q] - row[q] >= needed:
                    _offer(best, squared_distance(X, P[p], X, Q[q]), P[p], Q[q])


@kernel
def farthest_pair(X: Array, radii: Array, outermost: int) -> tuple[int, int, float, float]:
    """The smallest (a, b), a < b, among the farthest pairs; (0, 0) if all rows are equal.

    ``radii`` are the rows' distances to any one point, best a central one, and ``outermost``
    is where they peak. Also returns the squared length, and the pairs that no bound excluded.
    """
    best = np.zeros(4)
    _seed(X, radii, outermost, best)
    if best[_SQUARED] == 0.0:
        return 0, 0, 0.0, 0.0
    rows = at_least(radii, math.sqrt(best[_SQUARED]) * SLACK - radii[outermost])
    rows = _without_repeats(X, rows)
    batch = 2048 * min(max(X.shape[1], 2), 128)  # the wider the rows, the less halving pays
    pending = [(rows, rows, len(rows) > 0)]
    while len(pending):
        P, Q, same = pending.pop()
        middle = _midpoint(X, P, Q)
        p_squares, p_far, p_reach = _reach(X, P, middle)
        q_squares, q_far, q_reach = (p_squares, p_far, p_reach) if same else _reach(X, Q, middle)
        needed = math.sqrt(best[_SQUARED]) * SLACK
        if p_reach + q_reach < needed:
            continue
        P = _survivors(P, p_squares, needed - q_reach)
        Q = P if same else _survivors(Q, q_squares, needed - p_reach)
        if len(P) < len(Q):
            P, Q, p_far, q_far = Q, P, q_far, p_far
        if len(P) * len(Q) <= batch or len(Q) <= 2:
            for start in range(0, len(P), batch):
                _compare(X, Q, P[start : start + batch], middle, best)
            continue
        _offer(best, squared_distance(X, p_far, X, q_far), p_far, q_far)
        near, far = _halve(X, P, p_far)
        if same:
            pending.append((far, far, same))
            pending.append((near, near, same))
            pending.append((near, far, not same))
        else:
            pending.append((far, Q, same))
            pending.append((near, Q, same))
    return int(best[_FIRST]), int(best[_SECOND]), best[_SQUARED], best[_PAIRS]
