"""The nearest points among those of a row's nearest cells.

Float32 distances set nearly every point aside. Whatever lies within their error margin is measured
in float64, so the answer is that of exact arithmetic, with ties going to the lower number.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .jit import inlined, kernel
from .panels import HEIGHT, WIDTH, count_bits, lane_minima, lanes_within, measure_panel
from .simd import shrink_row, squared_distance

_LONGEST = 2.0**50  # in units; a row beyond this could overflow float32


class Lists(NamedTuple):
    """Points, sorted into lists of whole panels."""

    points: Array  # (points, columns) float64
    panels: Array  # (panels, columns, WIDTH) float32, as `shrink` leaves them
    numbers: Array  # (panels * WIDTH,) int32: the point in each lane, or -1
    starts: Array  # (lists + 1,) int64: the first panel of each list


class Shrunk(NamedTuple):
    """Rows measured from an origin, in a unit that suits float32."""

    rows: Array  # (rows, columns) float32
    lengths: Array  # (rows,) float64


@kernel
def shrink(X: Array, origin: Array, unit: float, out: Shrunk) -> None:
    for i in range(len(X)):
        shrink_row(X, i, origin, unit, out.rows, i)
        out.lengths[i] = math.sqrt(squared_distance(X, i, origin, 0)) * unit


@kernel
def measure_lists(rows: Array, lists: Lists, probes: Array, pairs: Array, strips: Array) -> None:
    """Fill each row's strip with its distances to the points of the lists that it probes.

    The rows are taken list by list, so that a panel is loaded once for many of them.
    """
    starts = lists.starts
    cursors = np.zeros(len(starts), np.int64)
    for i in range(len(probes)):
        for p in range(probes.shape[1]):
            cursors[probes[i, p] + 1] += 1
    for k in range(1, len(cursors)):
        cursors[k] += cursors[k - 1]
    filled = 0
    for i in range(len(probes)):
        for p in range(probes.shape[1]):
            k = probes[i, p]
            pairs[cursors[k], 0], pairs[cursors[k], 1] = i, filled
            cursors[k] += 1
            filled += WIDTH * (starts[k + 1] - starts[k])
    group, first = np.empty((HEIGHT, 2), np.int64), 0
    for k in range(len(starts) - 1):
        while first < cursors[k]:
            for h in range(HEIGHT):  # a short group repeats its last row
                pair = min(first + h, cursors[k] - 1)
                group[h, 0], group[h, 1] = pairs[pair, 0], pairs[pair, 1]
            for panel in range(starts[k], starts[k + 1]):
                shift = WIDTH * (panel - starts[k])
                measure_panel(rows, group, 0, lists.panels, panel, strips, shift)
            first = min(first + HEIGHT, cursors[k])


@inlined
def _kth_least(values: Array, count: int, k: int) -> float:
    """Among ``count`` values, which NaN pads to whole vectors. Infinite if there are too few."""
    least = np.float32(np.inf)
    for i in range(count):
        rank = 0
        for start in range(0, count, WIDTH):
            rank += count_bits(lanes_within(values, start, values[i]))
        least = min(least, values[i] if rank >= k else np.float32(np.inf))
    return least  # type: ignore[return-value]


@inlined
def _widened(square: float, length: float, n_columns: int) -> float:
    """No point whose float32 square exceeds this can be as near as one that has ``square``."""
    rounding = (n_columns + 16) * 2.0**-22
    return (math.sqrt(square) * (1.0 + rounding) + length * 2.0**-21 + 2.0**-55) ** 2


@kernel
def pick_nearest(
    X: Array,
    lengths: Array,
    lists: Lists,
    probes: Array,
    strips: Array,
    nearest: Array,
    squares: Array,
) -> None:
    """Fill in each row's nearest points, at most 16, and their squared distances, ascending.

    If ``squares`` is empty, the points come in any order. Places left over get -1 and infinity.
    """
    points, _, numbers, starts = lists
    k, d = nearest.shape[1], X.shape[1]
    minima = np.empty(WIDTH, np.float32)
    values, found = np.empty(len(numbers) + WIDTH, np.float32), np.empty(len(numbers), np.int32)
    best = np.empty(k)
    stop = 0
    for i in range(len(X)):
        start = stop
        for p in range(probes.shape[1]):
            stop += WIDTH * (starts[probes[i, p] + 1] - starts[probes[i, p]])
        if not lengths[i] < _LONGEST:
            for position in range(start, stop):
                strips[position] = 0.0
        lane_minima(strips, start, stop, minima)
        limit = _widened(_kth_least(minima, WIDTH, k), lengths[i], d)
        count = 0
        for p in range(probes.shape[1]):
            for panel in range(starts[probes[i, p]], starts[probes[i, p] + 1]):
                mask = lanes_within(strips, start, limit)
                while mask:
                    lane = count_bits(~mask & (mask - 1))
                    values[count], found[count] = (
                        strips[start + lane],
                        numbers[WIDTH * panel + lane],
                    )
                    count += found[count] >= 0
                    mask &= mask - 1
                start += WIDTH
        if k < count <= 4 * WIDTH:
            for lane in range(WIDTH):
                values[count + lane] = np.nan
            limit, kept = _widened(_kth_least(values, count, k), lengths[i], d), 0
            for c in range(count):
                found[kept] = found[c]
                kept += values[c] <= limit
            count = kept
        if count == k and not len(squares):
            for c in range(k):
                nearest[i, c] = found[c]
            continue
        for c in range(k):
            nearest[i, c], best[c] = -1, np.inf
        for c in range(count):
            point, place = found[c], min(c, k)
            square = squared_distance(X, i, points, point)
            while place and (
                square < best[place - 1]
                or (square == best[place - 1] and point < nearest[i, place - 1])
            ):
                if place < k:
                    nearest[i, place], best[place] = nearest[i, place - 1], best[place - 1]
                place -= 1
            if place < k:
                nearest[i, place], best[place] = point, square
        for c in range(k if len(squares) else 0):
            squares[i, c] = best[c]
