"""The exact farthest pair, by branch and bound.

For any point m, |x - y| <= |x - m| + |y - m|. The search holds pairs of row sets. It puts m
midway between the two sets, where the bound is tightest, drops the rows that cannot reach the
best length so far, and halves the larger set. Small pairs of sets are compared by a matrix
product, which only filters: every contender is measured with ``squared_distance``.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array
from .jit import helper, inlined, kernel
from .rows import (
    TILE,
    as_point,
    at_least,
    distinct,
    find_sides,
    first_largest,
    measure,
)
from .simd import copy_row, shrink_row, squared_distance, squared_distances

SLACK = 1.0 - 1e-9  # covers the rounding in a sum of two float64 distances
_SAMPLE = 128  # rows, at the most, that stand for a set when placing m or halving it
_PAIRS_PER_ROW = 32  # up to here, comparing is cheaper than searching further
_UNDERFLOW = 1e-280  # a squared length that may be made of subnormal squares
_BLOCK = 512  # rows on each side of one matrix product

# The state of a search is one float64 array, which holds row numbers exactly.
_SQUARED, _FIRST, _SECOND, _PAIRS = range(4)


@helper
def _offer(best: Array, squared: float, i: int, j: int) -> None:
    """Keep the longer pair; of equal ones, the smallest (first, second)."""
    first, second = min(i, j), max(i, j)
    if squared > best[_SQUARED] or (
        squared == best[_SQUARED]
        and (first < best[_FIRST] or (first == best[_FIRST] and second < best[_SECOND]))
    ):
        best[_SQUARED], best[_FIRST], best[_SECOND] = squared, first, second


@helper
def _reach(X: Array, rows: Array, point: Array) -> tuple[Array, int, float]:
    """The squared distances from ``rows`` to a point, the farthest row, and its own."""
    squares = np.empty(len(rows))
    squared_distances(X, rows, point, 0, squares)
    k = first_largest(squares)
    return squares, rows[k], squares[k]


@inlined
def _seed(X: Array, radii: Array, outermost: int, best: Array) -> None:
    """Find a long pair cheaply, by sweeps over the outer rows."""
    top = second = 0.0  # the runner-up of 24 rows is passed by about one in twelve
    for k in range(24):
        radius = radii[k * len(X) // 24]
        top, second = max(top, radius), max(second, min(top, radius))
    floor = second
    while True:
        rows, start = at_least(radii, floor), outermost
        for _ in range(2):
            _, end, squared = _reach(X, rows, as_point(X, start))
            _offer(best, squared, start, end)
            start = end
        if best[_SQUARED] > 0.0 or floor == 0.0:
            return
        floor = 0.0


@helper
def _without_repeats(X: Array, rows: Array) -> Array:
    """Collapse duplicates if a sample, large enough for the birthday paradox, shows any."""
    if len(rows) <= 64:
        return rows
    size = int(4.0 * math.sqrt(len(rows)))
    sample = np.empty(size, np.int64)
    for k in range(size):
        sample[k] = rows[k * len(rows) // size]
    return distinct(X, rows) if len(distinct(X, sample)) < size else rows


@helper
def _sample(X: Array, rows: Array, outermost: int) -> Array:
    """Some of the rows, evenly spaced, and then the outermost."""
    size = min(len(rows), _SAMPLE, 16 + len(rows) // 32)
    sample = np.empty((size + 1, X.shape[1]), X.dtype)
    for k in range(size):
        copy_row(X, rows[k * len(rows) // size], sample, k)
    copy_row(X, outermost, sample, size)
    return sample


@helper
def _midpoint(X: Array, P: Array, Q: Array) -> Array:
    """Averaged from one of the rows, so that a huge common offset cannot round it far away."""
    base, middle = as_point(X, P[0]), np.zeros((1, X.shape[1]))
    for rows in (P, Q):
        sample = _sample(X, rows, rows[-1])
        for k in range(len(sample)):
            for j in range(X.shape[1]):
                middle[0, j] += (sample[k, j] - base[0, j]) * (0.5 / len(sample))
    for j in range(X.shape[1]):
        middle[0, j] += base[0, j]
    return middle


@helper
def _survivors(rows: Array, squares: Array, needed: float) -> Array:
    if needed <= 0.0:
        return rows
    kept = at_least(squares, needed * needed)
    for k in range(len(kept)):
        kept[k] = rows[kept[k]]
    return kept


@inlined
def _halve(X: Array, rows: Array, outermost: int) -> tuple[Array, Array]:
    """Split by a step of 2-means on a sample. The outermost row is in it, so strays come off."""
    sample = _sample(X, rows, outermost)
    pivots = np.empty((2, X.shape[1]))
    copy_row(as_point(X, outermost), 0, pivots, 0)
    copy_row(as_point(sample, measure(sample, pivots, np.empty(len(sample)))), 0, pivots, 1)
    right = np.empty(TILE, np.bool_)
    n_right = find_sides(sample, pivots, right)
    pivots = np.zeros((2, X.shape[1]))
    for k in range(len(sample)):
        side = 1 if right[k] else 0
        weight = 1.0 / (n_right if side else len(sample) - n_right)
        for j in range(X.shape[1]):
            pivots[side, j] += sample[k, j] * weight
    halves = np.empty(len(rows), np.int64)
    low, high = 0, len(rows) - 1
    for first in range(0, len(rows), 4 * TILE):
        tile = rows[first : first + 4 * TILE]
        to_first, to_second = _reach(X, tile, pivots)[0], _reach(X, tile, pivots[1:])[0]
        for k in range(len(tile)):
            far = to_first[k] > to_second[k]
            halves[low] = halves[high] = tile[k]
            low += 1 - far
            high -= far
    if low == 0 or low == len(rows):
        low = len(rows) // 2
    return halves[:low], halves[low:]


@helper
def _normalised(X: Array, rows: Array, middle: Array, unit: float) -> tuple[Array, Array]:
    """Rows about the middle as float32, and half their squared norms plus the error margin.

    A float32 product of d terms is off by at most (d + 2) * 2**-24 * |p| * |q|, the conversion
    included. The margin is over twice that, and so also covers the comparison that follows.
    """
    d = X.shape[1]
    squares = _reach(X, rows, middle)[0]
    points = np.empty((len(rows), d), np.float32)
    halves = np.empty(len(rows), np.float32)
    for k in range(len(rows)):
        shrink_row(X, rows[k], middle, unit, points, k)
        halves[k] = 0.5 * squares[k] * unit * unit * (1.0 + (d + 16) * 2.0**-23)
    return points, halves


@helper
def _compare(X: Array, P: Array, Q: Array, middle: Array, best: Array) -> None:
    """Offer every pair from P and Q that could match the best."""
    best[_PAIRS] += len(P) * len(Q)
    unit = 1.0 / math.sqrt(best[_SQUARED])
    for p_first in range(0, len(P), _BLOCK):
        p_points, p_halves = _normalised(X, P[p_first : p_first + _BLOCK], middle, unit)
        for q_first in range(0, len(Q), _BLOCK):
            q_points, q_halves = _normalised(X, Q[q_first : q_first + _BLOCK], middle, unit)
            products = np.dot(p_points, q_points.T)
            for p in range(len(p_points)):
                needed = np.float32(0.5 * best[_SQUARED] * unit * unit - p_halves[p])
                promising = False
                for q in range(len(q_points)):
                    promising |= q_halves[q] - products[p, q] >= needed
                for q in range(len(q_points) if promising else 0):
                    if q_halves[q] - products[p, q] >= needed:
                        i, j = P[p_first + p], Q[q_first + q]
                        _offer(best, squared_distance(X, i, X, j), i, j)


@kernel
def farthest_pair(
    X: Array, radii: Array, outermost: int, most_rows: int
) -> tuple[int, int, float, float]:
    """The smallest (a, b), a < b, among the farthest pairs; (0, 0) if all rows are equal.

    ``radii`` are the rows' distances to any one point, best a central one, and ``outermost``
    is where they peak. Also returns the squared length, and the pairs that no bound excluded.
    Gives up, with a and b -1, rather than search among more than ``most_rows`` rows.
    """
    best = np.zeros(4)
    _seed(X, radii, outermost, best)
    if best[_SQUARED] < _UNDERFLOW:  # no bound holds, so every distinct pair is measured
        rows = distinct(X, at_least(radii, 0.0))
        for i in rows:
            for j in rows:
                _offer(best, squared_distance(X, i, X, j), i, j)
        a, b = (best[_FIRST], best[_SECOND]) if best[_SQUARED] > 0.0 else (0.0, 0.0)
        return int(a), int(b), best[_SQUARED], 0.0
    needed = math.sqrt(best[_SQUARED]) * SLACK
    rows = _without_repeats(X, at_least(radii, needed - radii[outermost]))
    pending = [(rows, rows, len(rows) > 0)]
    # One row of a pair lies half its length out, or more. In one cloud, few rows do.
    outer = _without_repeats(X, at_least(radii, needed / 2.0))
    if len(outer) * len(rows) <= _PAIRS_PER_ROW * len(X):
        _compare(X, outer, rows, _midpoint(X, rows, rows), best)
        pending.pop()
    elif len(rows) > most_rows:
        return -1, -1, best[_SQUARED], 0.0
    batch = 1024 * min(max(X.shape[1], 2), 256)  # the wider the rows, the less halving pays
    while len(pending):
        P, Q, same = pending.pop()
        middle = _midpoint(X, P, Q)
        p_squares, p_far, p_top = _reach(X, P, middle)
        q_squares, q_far, q_top = (p_squares, p_far, p_top) if same else _reach(X, Q, middle)
        needed = math.sqrt(best[_SQUARED]) * SLACK
        if math.sqrt(p_top) + math.sqrt(q_top) < needed:
            continue
        P = _survivors(P, p_squares, (needed - math.sqrt(q_top)) * SLACK)
        Q = P if same else _survivors(Q, q_squares, (needed - math.sqrt(p_top)) * SLACK)
        if len(P) < len(Q):
            P, Q, p_far, q_far = Q, P, q_far, p_far
        if len(P) * len(Q) <= batch or len(Q) <= 8:
            _compare(X, Q, P, middle, best)
            continue
        _offer(best, squared_distance(X, p_far, X, q_far), p_far, q_far)
        near, far = _halve(X, P, p_far)
        pending.append((far, far if same else Q, same))
        pending.append((near, near if same else Q, same))
        if same:
            pending.append((near, far, not same))
    return int(best[_FIRST]), int(best[_SECOND]), best[_SQUARED], best[_PAIRS]
