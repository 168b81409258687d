"""The nearest points among those of a row's nearest cells.

Float32 distances, which have the same bits on every machine, choose the cells and set nearly every
point aside. Whatever lies within their error margin is measured in float64, so the answer is that
of exact arithmetic, with ties going to the lower number.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .jit import bare, helper, inlined
from .panels import (
    HEIGHT,
    WIDTH,
    count_bits,
    kth_least,
    lane_minima,
    lanes_within,
    lowest_bit,
    measure_panel,
)
from .simd import AHEAD, prefetch_row, shrink_row, squared_distance

DEPTH = 4 * HEIGHT  # rows for which a panel is loaded once
_LONGEST = 2.0**50  # in units; a row beyond this could overflow float32


class Frame(NamedTuple):
    """Float32 rows are measured from an origin, in a unit that suits them."""

    origin: Array  # (1, columns) float64
    unit: float


class Lists(NamedTuple):
    """Points, sorted into lists of whole panels."""

    points: Array  # (points, columns) float64
    panels: Array  # (panels, columns, WIDTH) float32, in the frame
    numbers: Array  # (panels * WIDTH,) int32: the point in each lane, or -1
    starts: Array  # (lists + 1,) int64: the first panel of each list


class Probes(NamedTuple):
    """The cells that some rows probe."""

    cells: Array  # (rows, panels padded to a multiple of 4) uint16: a bit for each
    homes: Array  # (rows,) uint16: the nearest
    reach: Array  # (rows,) float64: the squared distance that they stay within


class Room(NamedTuple):
    """The work space for a group of rows. A row's *strip* holds its float32 squared distances."""

    rows: Array  # (group, columns) float32
    lengths: Array  # (group,) float64
    ends: Array  # (group + 1,) int64: of the strips
    strips: Array  # float32
    sources: Array  # (strips / WIDTH,) int64: the panel behind each run of a strip
    pairs: Array  # (lists, DEPTH, 2) int64: the rows that wait for each list, and their places
    waiting: Array  # (lists,) int64, all 0
    minima: Array  # (WIDTH,) float32
    values: Array  # (lanes + WIDTH,) float32: those of a strip that are within a limit
    places: Array  # (lanes + 1,) int64: where they stand in it


@inlined
def _widened(square: float, length: float, n_columns: int) -> float:
    """No point whose float32 square exceeds this can be as near as one that has ``square``."""
    rounding = (n_columns + 16) * 2.0**-22
    root = math.sqrt(square) * (1.0 + rounding) + length * 2.0**-21 + 2.0**-55
    return root * root


@inlined
def _shortlist(
    strips: Array,
    span: tuple[int, int],
    row: tuple[float, int],
    k: int,
    limit: float,
    minima: Array,
    values: Array,
    places: Array,
) -> tuple[int, float]:
    """List the places of what is within ``limit`` and may be among the ``k`` least of a strip.

    ``row`` is its row's length and columns, and ``minima`` holds its `lane_minima`. Returns how
    many there are, and a tighter limit.
    """
    start, stop = span
    if count_bits(lanes_within(minima, 0, limit)) > k:
        limit = min(limit, _widened(kth_least(minima, WIDTH, k), row[0], row[1]))
    count, lanes, bound = np.uint64(0), lanes_within(minima, 0, limit), np.float32(limit)
    while lanes:
        for place in range(start + lowest_bit(lanes), stop, WIDTH):
            value = strips[np.uint64(place)]
            values[count], places[count] = value, place
            count += np.uint64(value <= bound)
        lanes &= lanes - 1
    listed = np.int64(count)
    if k < listed <= 2 * WIDTH * k:
        for lane in range(WIDTH):
            values[listed + lane] = np.nan
        limit = min(limit, _widened(kth_least(values, listed, k), row[0], row[1]))
        count, bound = np.uint64(0), np.float32(limit)
        for c in range(listed):
            places[count] = places[c]
            count += np.uint64(values[c] <= bound)
    return np.int64(count), limit  # type: ignore[return-value]


@helper
def _measure(rows: Array, pairs: Array, count: int, panels: Array, out: Array) -> None:
    """Measure the rows of the first ``count`` pairs. The last is repeated to fill up."""
    for slot in range(count, count + -count % HEIGHT):
        pairs[slot, 0], pairs[slot, 1] = pairs[count - 1, 0], pairs[count - 1, 1]
    for panel in range(len(panels)):
        for first in range(0, count, HEIGHT):
            measure_panel(rows, pairs, first, panels, panel, out, WIDTH * panel)


@inlined
def _least(strips: Array, span: tuple[int, int], length: float, minima: Array) -> float:
    """Fill in the `lane_minima`. To a row that float32 cannot hold, all points are alike."""
    for place in range(span[0], span[0] if length < _LONGEST else span[1]):
        strips[place] = 0.0
    return max(lane_minima(strips, span[0], span[1], minima), 2.0**-149)


@inlined
def _mark(strips: Array, span: tuple[int, int], limit: float, probed: Array, i: int) -> int:
    count = 0
    for panel in range((span[1] - span[0]) >> 4):
        probed[i, panel] = lanes = lanes_within(strips, span[0] + WIDTH * panel, limit)
        count += count_bits(lanes)
    return count


@bare
def choose_cells(
    X: Array, frame: Frame, panels: Array, most: int, ratio: float, room: Room, out: Probes
) -> None:
    """Those of a row's ``most`` nearest cells whose squares are within ``ratio`` of the least."""
    rows, lengths, _, strips, _, pairs, _, minima, values, places = room
    (probed, homes, reach), size, d = out, WIDTH * len(panels), X.shape[1]
    for first in range(0, len(X), DEPTH):
        count = min(DEPTH, len(X) - first)
        for h in range(count):
            pairs[0, h, 0], pairs[0, h, 1] = h, h * size
            shrink_row(X, first + h, frame.origin, frame.unit, rows, h)
            lengths[h] = math.sqrt(squared_distance(X, first + h, frame.origin, 0)) * frame.unit
        _measure(rows, pairs[0], count, panels, strips)
        for h in range(count):
            span, row, i = (h * size, (h + 1) * size), (lengths[h], d), first + h
            least = _least(strips, span, row[0], minima)
            limit = _widened(least * ratio, row[0], d)
            if _mark(strips, span, limit, probed, i) > most:
                limit = _shortlist(strips, span, row, most, limit, minima, values, places)[1]
                _mark(strips, span, limit, probed, i)
            reach[i], home = limit / frame.unit / frame.unit, 0
            for cell in range(lowest_bit(lanes_within(minima, 0, least)), size, WIDTH):
                home = cell if strips[np.uint64(span[0] + cell)] <= least else home
            homes[i] = home


@helper
def _fill_strips(probed: Array, order: Array, lists: Lists, room: Room) -> int:
    """For as many rows as there is room for, and say how many."""
    rows, _, ends, strips, sources, pairs, waiting = room[:7]
    panels, starts = lists.panels, lists.starts
    size = filled = 0
    while size < len(order) and filled + len(lists.numbers) <= len(strips):
        for word in range(probed.shape[1]):
            cells = probed[order[size], word]
            while cells:
                cell = 64 * word + lowest_bit(cells)
                cells &= cells - 1
                start, stop, slot = starts[cell], starts[cell + 1], waiting[cell]
                pairs[cell, slot, 0], pairs[cell, slot, 1] = size, filled
                for k in range(max(4, stop - start)):  # a fixed count is predictable
                    sources[np.uint64((filled >> 4) + k)] = start + k
                filled += WIDTH * (stop - start)
                waiting[cell] += 1
                if waiting[cell] == DEPTH:
                    _measure(rows, pairs[cell], waiting[cell], panels[start:stop], strips)
                    waiting[cell] = 0
        size += 1
        ends[size] = filled
    for cell in range(len(waiting)):
        if waiting[cell]:
            own = panels[starts[cell] : starts[cell + 1]]
            _measure(rows, pairs[cell], waiting[cell], own, strips)
            waiting[cell] = 0
    return size


@bare
def search_cells(
    X: Array,
    frame: Frame,
    lists: Lists,
    probed: Array,
    order: Array,
    room: Room,
    nearest: Array,
    squares: Array,
) -> None:
    """Fill in each row's nearest points and their squared distances, ascending.

    ``probed`` is the cells of their `Probes`, as little-endian int64. The other two come filled
    with -1 and infinity, which places left over keep.
    """
    rows, lengths, ends, strips, sources, _, _, minima, values, places = room
    points, numbers, k = lists.points, lists.numbers, nearest.shape[1]
    first = 0
    while first < len(X):
        group = order[first : first + len(rows)]
        for h, i in enumerate(group):
            prefetch_row(X, order[min(first + h + AHEAD, len(X) - 1)])
            prefetch_row(probed, i)
            prefetch_row(nearest, i)
            prefetch_row(squares, i)
            shrink_row(X, i, frame.origin, frame.unit, rows, h)
            lengths[h] = math.sqrt(squared_distance(X, i, frame.origin, 0)) * frame.unit
        group = group[: _fill_strips(probed, group, lists, room)]
        first += len(group)
        for h in range(len(group)):
            i, span, row = group[h], (ends[h], ends[h + 1]), (lengths[h], X.shape[1])
            least, found = _least(strips, span, row[0], minima), 0
            limit = _widened(least, row[0], row[1]) if k == 1 else np.inf
            listed = _shortlist(strips, span, row, k, limit, minima, values, places)[0]
            for c in range(listed):
                point = numbers[WIDTH * sources[places[c] >> 4] + (places[c] & 15)]
                if point < 0:
                    continue
                if listed == 1:  # it is measured below, once it has been fetched
                    nearest[i, 0] = point
                    prefetch_row(points, point)
                    break
                square, place = squared_distance(X, i, points, point), min(found, k)
                found += 1
                while place and (
                    square < squares[i, place - 1]
                    or (square == squares[i, place - 1] and point < nearest[i, place - 1])
                ):
                    if place < k:
                        nearest[i, place] = nearest[i, place - 1]
                        squares[i, place] = squares[i, place - 1]
                    place -= 1
                if place < k:
                    nearest[i, place], squares[i, place] = point, square
        for i in group:
            if nearest[i, 0] >= 0 and squares[i, 0] == np.inf:
                squares[i, 0] = squared_distance(X, i, points, nearest[i, 0])
