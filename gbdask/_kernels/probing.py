"""Each row's nearest points, among those of its nearest cells.

Float32 distances, which have the same bits on every machine, choose the cells and set nearly every
point aside. Whatever lies within their error margin is measured in float64, so the answer is that
of exact arithmetic, with ties going to the lower number.

Rows are taken a tile at a time. Those of a tile that probe the same cell are measured together.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.memory import allocate
from .._base.types import Array
from .jit import bare, helper, inlined, uint
from .panels import (
    HEIGHT,
    RANKS,
    WIDTH,
    fold_panel,
    keep_least,
    lane_minima,
    lanes_within,
    lowest_bit,
    make_panel,
    measure_panel,
    rank_lanes,
)
from .simd import AHEAD, prefetch_row, shrink_row, squared_distance, squared_distances

LONGEST = 2.0**50  # in units; a row beyond this could overflow float32
_TILE_ROWS, _TILE_VALUES = 4096, 2**21
_NO_KEY = 0x7F800000_FFFFFFFF  # point -1, at an infinite distance
_TINY = np.float32(2.0**-126)


class Frame(NamedTuple):
    """Float32 rows are measured from an origin, in a unit that suits them."""

    origin: Array  # (1, columns) float64
    unit: float


class Lists(NamedTuple):
    """A row is measured only once in the columns that all the points of a *folded* list share.

    Their ``shrunk`` then starts with the other columns and a zero.
    """

    points: Array  # (points, columns) float64
    shrunk: Array  # (points, columns) float32, in the frame
    members: Array  # int32 numbers of points, and `HEIGHT` more of any
    spans: Array  # (lists, 3) int64: where each starts and stops in those, and its width in shrunk
    shared: Array  # (lists, columns) float32, and NaN where they differ; empty if none is folded


class Probes(NamedTuple):
    """Row ``X[order[i]]`` chooses among the cells of list ``lists[i]``."""

    order: Array
    lists: Array
    probes: int  # the most cells, but for ties; a multiple of `RANKS`
    ratio: float  # to the least square, within which theirs have to be


class Found(NamedTuple):
    points: Array  # (rows, k) int32, nearest first; -1 where the cells hold too few
    squares: Array  # (rows, k) float64
    reach: Array  # float64, in the order of the query: the square within which cells were probed


class Room(NamedTuple):
    """The work space for a tile. A row's number in it is its *slot*."""

    rows: Array  # (slots, padded columns) float32
    margins: Array  # (slots and more,) float32: how far rounding may move a row
    reach: Array  # the same shape
    keys: Array  # (slots, kept) int64: the least so far
    halves: Array  # the same as float32, so that every other is a square
    placed: Array  # (slots,) int64: points in its answer so far
    unsure: Array  # (slots,) bool: even the last of its keys may be wanted
    every_slot: Array  # int32: 0, 1, 2 and so on
    turns: Array  # (slots + 1,) int32
    takers: Array  # (cells, slots and more) int32: the slots that probe each cell
    n_takers: Array  # (cells,) int64
    panel: Array
    squares: Array  # (points, WIDTH) float32
    limits: Array  # (1, WIDTH) float32
    ranks: Array
    hits: Array  # (cells + 1,) int32: those within some lane's limit
    lane_keys: Array  # (kept, WIDTH) int64
    listed: Array  # (kept,) int32: the points that one row is measured against in float64
    exact: Array  # their squares


def make_room(cells: Lists, centers: Lists, query: Probes, k: int) -> Room:
    def vectors(rows: int, columns: int = WIDTH, dtype: str = "f4") -> Array:
        return allocate((rows, -(-columns // WIDTH) * WIDTH), dtype)

    n_cells, d = cells.points.shape
    tiles = round(len(query.order) / min(_TILE_ROWS, WIDTH + _TILE_VALUES // d))
    size = len(query.order) // max(tiles, 1) + 1  # equal ones, since a small one wastes lanes
    rows, longest = vectors(size, d), max(n_cells, np.diff(centers.spans[:, :2]).max())
    rows[:, d:] = 0.0
    # The wider the rows, the more often float32 cannot tell the k-th point from the next.
    keys = np.empty((size, k + 1 + k // 8 + (d > 64)), np.int64)
    return Room(
        rows=rows,
        margins=np.zeros(size + WIDTH, np.float32),
        reach=np.empty(size + WIDTH, np.float32),
        keys=keys,
        halves=keys.view(np.float32),
        placed=np.empty(size, np.int64),
        unsure=np.empty(size, bool),
        every_slot=np.arange(size + WIDTH, dtype=np.int32) % np.int32(size),
        turns=np.empty(size + 1, np.int32),
        takers=np.empty((n_cells, size + WIDTH), np.int32),
        n_takers=np.empty(n_cells, np.int64),
        panel=vectors(rows.shape[1]),
        squares=vectors(longest + HEIGHT),
        limits=vectors(1),
        ranks=vectors(1),
        hits=np.empty(n_cells + 1, np.int32),
        lane_keys=vectors(keys.shape[1], dtype="i8"),
        listed=np.empty(keys.shape[1], np.int32),
        exact=np.empty(keys.shape[1]),
    )


@inlined
def _widened(square: Any, margin: Any, blur: Any) -> Any:
    """No point whose square exceeds this can be as near as one that has ``square``. In float32."""
    root = np.sqrt(square) * blur + margin
    return root * root


@inlined
def _measure(lists: Lists, own: Any, size: Any, panel: Array, squares: Array) -> None:
    """From a panel, which is used up, to the first points of a list."""
    start, width = lists.spans[own, 0], lists.spans[own, 2]
    if width < lists.shrunk.shape[1]:
        fold_panel(panel, lists.shared, own)
    measure_panel(panel, lists.shrunk, width, lists.members[start:], size, squares)


@helper
def _choose_cells(cells: Lists, query: Probes, lists: Array, blur: Any, room: Room) -> None:
    """List each cell's takers."""
    probes, ratio = query.probes, np.float32(query.ratio)
    takers, n_takers, squares = room.takers, room.n_takers, room.squares
    limits, ranks, hits, spans = room.limits, room.ranks, room.hits, cells.spans
    for cell in range(len(n_takers)):
        n_takers[cell] = 0
    first = 0
    while first < len(lists):
        start, size, lanes = spans[lists[first], 0], 0, 0
        for own in lists[first : first + WIDTH]:  # lists that begin alike share a panel
            if spans[own, 0] != start:
                break
            size, lanes = max(size, spans[own, 1] - start), lanes + 1
        make_panel(room.rows, room.every_slot, first, room.panel)
        _measure(cells, lists[first], size, room.panel, squares)
        lane_minima(squares, size, limits)
        margins, used, n_hits = room.margins[first:], (1 << lanes) - 1, uint(0)
        for lane in range(WIDTH):
            limits[0, lane] = _widened(ratio * (limits[0, lane] + _TINY), margins[lane], blur)
            ranks[0, lane] = -1.0
        for place in range(size):
            hits[n_hits] = place
            n_hits += uint(lanes_within(squares, place, limits) & used != 0)
        if np.int64(n_hits) >= probes:
            for _ in range(probes // RANKS):
                rank_lanes(squares, hits, n_hits, ranks)
            for lane in range(WIDTH):
                widened = _widened(ranks[0, lane], margins[lane], blur)
                limits[0, lane] = min(limits[0, lane], widened)
        for lane in range(WIDTH):
            room.reach[uint(first + lane)] = limits[0, lane]
        for hit in range(n_hits):
            within = lanes_within(squares, hits[hit], limits) & used
            taken = uint(cells.members[uint(start + hits[hit])])
            count = uint(n_takers[taken])
            while within:
                takers[taken, count] = first + lowest_bit(within)
                count += uint(1)
                within &= within - 1
            n_takers[taken] = count
        first += lanes


@helper
def _scan_cells(centers: Lists, room: Room) -> None:
    """Keep each slot's least keys."""
    keys, lane_keys, squares, members = room.keys, room.lane_keys, room.squares, centers.members
    for cell in range(len(room.n_takers)):
        slots, count = room.takers[cell], room.n_takers[cell]
        start, size = centers.spans[cell, 0], centers.spans[cell, 1] - centers.spans[cell, 0]
        for extra in range(count, count + (-count & WIDTH - 1)):  # lanes that repeat do no harm
            slots[uint(extra)] = slots[0]
        for first in range(0, count, WIDTH):
            make_panel(room.rows, slots, first, room.panel)
            for level in range(keys.shape[1]):
                for lane in range(WIDTH):
                    lane_keys[level, lane] = keys[uint(slots[uint(first + lane)]), level]
            _measure(centers, cell, size, room.panel, squares)
            keep_least(squares, members, start, size, lane_keys, keys.shape[1])
            for lane in range(min(WIDTH, count - first)):
                slot = uint(slots[uint(first + lane)])
                keys[slot, 0], keys[slot, 1] = lane_keys[0, lane], lane_keys[1, lane]
                for level in range(2, keys.shape[1]):
                    keys[slot, uint(level)] = lane_keys[uint(level), lane]


@inlined
def _take_turns(room: Room, size: int) -> None:
    """List the slots cell by cell, so that the points that they want stay in cache."""
    count = 0
    for slot in range(size):
        room.unsure[slot] = True
    for cell in range(len(room.n_takers)):
        for taker in range(room.n_takers[cell]):
            room.turns[uint(count)] = own = room.takers[cell, taker]
            count += room.unsure[uint(own)]
            room.unsure[uint(own)] = False


@inlined
def _place(point: Any, square: float, before: int, nearest: Array, squares: Array, i: int) -> None:
    """Sort a point into row ``i`` of the answer, after ``before`` others."""
    row, k = uint(i), uint(nearest.shape[1])
    at = min(uint(before), k)
    while at:
        other, its = squares[row, at - uint(1)], nearest[row, at - uint(1)]
        if square > other or (square == other and point > its):
            break
        if at < k:
            nearest[row, at], squares[row, at] = its, other
        at -= uint(1)
    if at < k:
        nearest[row, at], squares[row, at] = point, square


@bare
def search_cells(
    X: Array, frame: Frame, cells: Lists, centers: Lists, query: Probes, room: Room, out: Found
) -> None:
    """``centers`` has a list for each cell."""
    rows, margins, keys, halves = room.rows, room.margins, room.keys, room.halves
    placed, unsure, blur = room.placed, room.unsure, np.float32(1 + (X.shape[1] + 20) * 2.0**-22)
    (nearest, squares, reach), points, kept = out, centers.points, keys.shape[1]
    listed, exact = room.listed, room.exact
    for first in range(0, len(query.order), len(rows)):
        order = query.order[first : first + len(rows)]
        for slot in range(len(order)):
            prefetch_row(X, order[uint(min(slot + AHEAD, len(order) - 1))])
            length = math.sqrt(squared_distance(X, order[slot], frame.origin, 0)) * frame.unit
            # To a row that float32 cannot hold, all points are alike.
            shrink_row(X, order[slot], frame.origin, frame.unit * (length < LONGEST), rows, slot)
            margins[slot] = length * 2.0**-21 + 2.0**-55 if length < LONGEST else np.inf
        for level in range(kept):
            for slot in range(len(order)):
                keys[slot, level] = _NO_KEY
        lists = query.lists[first : first + len(order)]
        _choose_cells(cells, query, lists, blur, room)
        _scan_cells(centers, room)

        doubts, turns = False, room.turns if kept > 3 else room.every_slot
        if kept > 3:
            _take_turns(room, len(order))
        for turn in range(len(order)):
            slot, ahead = uint(turns[turn]), uint(turns[uint(min(turn + AHEAD, len(order) - 1))])
            prefetch_row(points, keys[ahead, 0] & 0x7FFFFFFF)
            prefetch_row(X, order[ahead])
            prefetch_row(nearest, order[ahead])
            prefetch_row(squares, order[ahead])
            i, count = order[slot], 0
            reach[uint(first) + slot] = room.reach[slot] / frame.unit / frame.unit
            limit = _widened(halves[slot, uint(2 * nearest.shape[1] - 1)], margins[slot], blur)
            while count < kept and halves[slot, uint(2 * count + 1)] <= limit:
                point = np.int32(keys[slot, uint(count)])
                if point < 0:
                    break
                listed[uint(count)] = point
                count += 1
            squared_distances(points, listed, X, i, exact[:count])
            for before in range(count):
                _place(listed[before], exact[before], before, nearest, squares, i)
            for empty in range(count, nearest.shape[1]):
                nearest[uint(i), empty], squares[uint(i), empty] = -1, np.inf
            placed[slot], unsure[slot] = 0, count == kept
            doubts |= count == kept
        for cell in range(len(room.n_takers) if doubts else 0):
            for taker in range(room.n_takers[cell]):
                own = uint(room.takers[cell, taker])
                if unsure[own]:
                    for point in centers.members[centers.spans[cell, 0] : centers.spans[cell, 1]]:
                        square = squared_distance(X, order[own], points, point)
                        _place(point, square, placed[own], nearest, squares, order[own])
                        placed[own] += 1
