"""Linear scans over rows: distances, sides, reordering, duplicates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._base.memory import allocate
from .._base.types import Array
from .jit import helper, inlined, kernel
from .simd import bits, copy_row, dot_products, move_rows, squared_distance, squared_distances

TILE = 256  # rows that are worked on together, to stay in the fastest cache
_LOPSIDED = 16
ZERO: Any = np.intp(0)  # a literal 0 would have numba compile the function that gets it once more


@helper
def measure_range(X: Array, first: int, Y: Array, j: int, out: Array) -> None:
    """The squared distances from ``len(out)`` consecutive rows to ``Y[j]``."""
    squared_distances(X, first, Y, j, out)


@helper
def first_largest(values: Array) -> int:
    """Where non-negative values peak. Comparing their bits lets the first loop be vectorised."""
    top = 0
    for i in range(len(values)):
        top = max(top, bits(values[i]))
    i = 0
    while bits(values[i]) != top:
        i += 1
    return i


@kernel
def measure(X: Array, point: Array, out: Array) -> int:
    """Put each row's distance to ``point[0]`` in ``out``; return the first farthest row."""
    farthest = ZERO
    for first in range(0, len(X), TILE):
        tile = out[first : first + TILE]
        measure_range(X, first, point, ZERO, tile)
        top = 0
        for i in range(len(tile)):
            tile[i] = math.sqrt(tile[i])
            top = max(top, bits(tile[i]))
        if top > bits(out[farthest]) or not first:
            farthest = first + first_largest(tile)
    return farthest


@kernel
def as_point(X: Array, i: int) -> Array:
    """Row ``i`` as float64, shape (1, columns)."""
    point = np.empty((1, X.shape[1]))
    for j in range(X.shape[1]):
        point[0, j] = X[i, j]
    return point


@kernel
def nearest_of(X: Array, Y: Array) -> tuple[Array, Array]:
    """For each row of ``X``, the first nearest row of ``Y`` and the distance to it."""
    nearest, distances, squares = np.empty(len(X), np.int64), np.empty(len(X)), np.empty(len(Y))
    for i in range(len(X)):
        squared_distances(Y, 0, X, i, squares)
        least, j = bits(squares[0]), 0
        for k in range(len(Y)):
            least = min(least, bits(squares[k]))
        while bits(squares[j]) != least:
            j += 1
        nearest[i], distances[i] = j, math.sqrt(squares[j])
    return nearest, distances


@kernel
def nearest_apart(X: Array, rows: Array, parts: Array, wanted: Array, inside: bool) -> Array:
    """For each of ``rows``, the first nearest row that is, or is not, in its ``wanted`` part.

    Rows of part -1 are passed over.
    """
    nearest, least = np.empty(len(rows), np.int64), np.empty(len(rows))
    for k in range(len(rows)):
        nearest[k] = -1
    for i in range(len(X)):  # read once, while the few that seek stay in cache
        for k in range(len(rows) * (parts[i] >= 0)):
            if (parts[i] == wanted[k]) == inside:
                square = squared_distance(X, i, X, rows[k])
                if nearest[k] < 0 or square < least[k]:
                    least[k], nearest[k] = square, i
    return nearest


@kernel
def pair_squares(X: Array, first: Array, second: Array) -> Array:
    """The squared distances between pairs of rows."""
    squares = np.empty(len(first))
    for k in range(len(first)):
        squares[k] = squared_distance(X, first[k], X, second[k])
    return squares


@kernel
def count_within(distances: Array, radius: float) -> int:
    """A ball's coverage. The comparison has no tolerance."""
    count = 0
    for i in range(len(distances)):
        count += distances[i] <= radius
    return count


@helper
def all_equal(X: Array) -> bool:
    """Whether no row is at any distance from the first."""
    i = 1
    while i < len(X) and squared_distance(X, i, X, 0) == 0.0:
        i += 1
    return i >= len(X)


@inlined
def goes_right(to_first: float, to_second: float) -> bool:
    """The split rule, from a row's squared distances to the pivots. Ties go left."""
    return to_first > to_second


@helper
def _row_goes_right(X: Array, i: int, pivots: Array) -> bool:
    return goes_right(squared_distance(X, i, pivots, 0), squared_distance(X, i, pivots, 1))


@kernel
def find_sides(X: Array, pivots: Array, right: Array) -> int:
    """Mark the rows that go right in ``right``, and count them."""
    count = 0
    squares = np.empty((2, TILE))
    for first in range(0, len(X), TILE):
        sides = right[first : min(len(X), first + TILE)]
        for side in range(2):
            measure_range(X, first, pivots, side, squares[side, : len(sides)])
        for i in range(len(sides)):
            sides[i] = goes_right(squares[0, i], squares[1, i])
            count += sides[i]
    return count


@helper
def find_sides_within(X: Array, pivots: Array, center: Array, reach: float, right: Array) -> int:
    """As `find_sides`, for rows within ``reach`` of ``center[0]``.

    A product with the normal of the pivots' bisector settles those that are not within its error.
    """
    normal, leads, offset, norm = np.empty(center.shape), np.empty(TILE), 0.0, 0.0
    for j in range(X.shape[1]):
        normal[0, j] = pivots[1, j] - pivots[0, j]
        offset += normal[0, j] * (pivots[0, j] + pivots[1, j]) / 2.0
        norm += center[0, j] ** 2
    length = math.sqrt(squared_distance(pivots, 0, pivots, 1))
    far = reach + length + math.sqrt(squared_distance(center, 0, pivots, 0))
    margin = (X.shape[1] + 16) * 2.0**-50 * (math.sqrt(norm) * length + far * far) + 2.0**-1000
    count = 0
    for first in range(0, len(X), TILE):
        sides, doubts = right[first : min(len(X), first + TILE)], False
        dot_products(X, first, normal, 0, leads[: len(sides)])
        for i in range(len(sides)):
            sides[i] = leads[i] > offset
            doubts |= not abs(leads[i] - offset) > margin
        for i in range(len(sides) if doubts else 0):
            if not abs(leads[i] - offset) > margin:
                sides[i] = _row_goes_right(X, first + i, pivots)
        for i in range(len(sides)):
            count += sides[i]
    return count


@helper
def safe_radius(point: Array, pivots: Array, pair: int) -> tuple[float, bool]:
    """Within what distance of ``point[0]`` all rows go its way, rounding allowed for; and that way.

    The pivots are at ``2 * pair`` and the next row.
    """
    to_first = squared_distance(point, 0, pivots, 2 * pair)
    to_second = squared_distance(point, 0, pivots, 2 * pair + 1)
    lead = abs(to_first - to_second) - 1e-9 * (to_first + to_second)
    length = math.sqrt(squared_distance(pivots, 2 * pair, pivots, 2 * pair + 1))
    return lead / (2.0 * length), goes_right(to_first, to_second)


@helper
def find_sides_by_radius(
    X: Array, pivots: Array, center: Array, radii: Array, reach: float, right: Array
) -> int:
    """As `find_sides_within`, but quick where a split only peels off rows far from the centre."""
    safe, usual = safe_radius(center, pivots, ZERO)
    if len(X) - count_within(radii, safe) > len(X) // 4:
        return find_sides_within(X, pivots, center, reach, right)
    for i in range(len(X)):
        right[i] = usual
    count = len(X) * usual
    for i in at_least(radii, safe):
        right[i] = _row_goes_right(X, i, pivots)
        count += int(right[i]) - int(usual)
    return count


@kernel
def stable_partition(X: Array, right: Array, n_right: int, spare: Array) -> None:
    """Move the marked rows to the end, keeping the order on both sides.

    The smaller side waits in ``spare``, which needs ``len(X) // 2 + 1`` rows.
    """
    n = len(X)
    forwards = 2 * n_right <= n
    n_parked = n_right if forwards else n - n_right
    step = 1 if forwards else -1
    i = kept = 0 if forwards else n - 1
    if n_parked * _LOPSIDED < n:  # the rows between two parked ones move as one
        for parked in range(n_parked + 1):
            run = (n - i if forwards else i + 1) if parked == n_parked else 0
            while parked < n_parked and right[i + step * run] != forwards:
                run += 1
            back = 0 if forwards else run - 1
            move_rows(X, i - back, X, kept - back, run)
            kept += step * run
            i += step * (run + 1)
            if parked < n_parked:
                copy_row(X, i - step, spare, parked)
    else:  # writing each row to both places is cheaper than a branch that cannot be predicted
        parked = 0
        for _ in range(n):
            copy_row(X, i, spare, parked)
            copy_row(X, i, X, kept)
            parks = right[i] == forwards
            parked += parks
            kept += step * (1 - parks)
            i += step
    for k in range(n_parked):
        copy_row(spare, k, X, kept + step * k)


@kernel
def _scatter(X: Array, groups: Array, cursors: Array, out: Array, origins: Array) -> None:
    for i in range(len(X)):
        if groups[i] >= 0:
            place = cursors[groups[i]]
            cursors[groups[i]] = place + 1
            copy_row(X, i, out, place)
            if len(origins):
                origins[place] = i


def group_rows(
    blocks: list[tuple[Array, Array]], n_groups: int, trace: bool = False, each: Any = map
) -> tuple[Array, Array, Array]:
    """Sort the rows of (rows, int32 groups) blocks stably by group, dropping group -1.

    Returns the rows, the ``n_groups + 1`` offsets of the groups and, with ``trace``, where each
    row stood in its block. The list is emptied on the way, to release memory. ``each`` maps a
    function over the blocks.
    """
    counts = np.array([np.bincount(groups + 1, minlength=n_groups + 1)[1:] for _, groups in blocks])
    offsets = np.append(0, np.cumsum(counts.sum(axis=0)))
    out = allocate((offsets[-1], blocks[0][0].shape[1]), blocks[0][0].dtype)
    origins = np.empty(len(out) if trace else 0, np.int64)
    cursors, waiting = offsets[:-1] + np.cumsum(counts, axis=0) - counts, dict(enumerate(blocks))
    blocks.clear()

    def scatter(block: int) -> None:
        X, groups = waiting.pop(block)
        _scatter(frozen(X), groups, cursors[block], out, origins)

    list(each(scatter, range(len(counts))))
    return out, offsets, origins


@kernel
def hash_row(X: Array, i: int, salt: int) -> int:
    """62 well-mixed bits that depend only on the row's values and the salt."""
    state = np.uint64(salt)
    for j in range(X.shape[1] + 2):
        if j < X.shape[1]:
            state ^= np.uint64(bits(X[i, j] + 0.0))
        state = (state ^ (state >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64(state >> np.uint64(2))  # type: ignore[return-value]


@kernel
def distinct(X: Array, rows: Array) -> Array:
    """Those of ``rows`` that do not repeat an earlier one."""
    slots = 4
    while slots < 2 * len(rows):
        slots *= 2
    table = np.zeros(slots, np.int32)
    kept = np.empty(len(rows), np.int64)
    count, repeated = 0, -1
    for i in rows:
        if repeated >= 0 and squared_distance(X, i, X, repeated) == 0.0:  # quicker than a hash
            continue
        slot = (hash_row(X, i, 1) >> 20) & (slots - 1)
        while table[slot] and squared_distance(X, i, X, kept[table[slot] - 1]) > 0.0:
            slot = (slot + 1) & (slots - 1)
        if table[slot]:
            repeated = i
        else:
            kept[count] = i
            count += 1
            table[slot] = count
    return kept[:count]


@kernel
def at_least(values: Array, floor: float) -> Array:
    """The positions of the values that reach ``floor``."""
    count = 0
    for i in range(len(values)):
        count += values[i] >= floor
    positions = np.empty(count + 1, np.int64)
    k = i = 0
    while k < count:
        positions[k] = i
        k += values[i] >= floor
        i += 1
    return positions[:count]


def distances_to(X: Array, point: Array) -> Array:
    """Each row's distance to a point of shape (columns,)."""
    out = np.empty(len(X))
    measure(frozen(X), np.array(point, np.float64, ndmin=2), out)
    return out


def frozen(X: Array) -> Array:
    """A read-only view. Input may or may not be writable, and each kind would be compiled for."""
    view = X.view()
    view.flags.writeable = False
    return view
