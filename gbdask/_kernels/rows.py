"""Linear scans over rows: distances, sides, reordering, duplicates."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from .jit import kernel
from .simd import bits, copy_row, squared_distance


@kernel
def measure(X: Array, point: Array, out: Array) -> int:
    """Put each row's distance to ``point[0]`` in ``out``; return the first farthest row."""
    for i in range(len(X)):
        out[i] = squared_distance(X, i, point, 0)
    top = 0
    for i in range(len(X)):
        out[i] = math.sqrt(out[i])
        top = max(top, bits(out[i]))
    for i in range(len(X)):
        if bits(out[i]) == top:
            return i
    return -1


@kernel
def as_point(X: Array, i: int) -> Array:
    """Row ``i`` as float64, shape (1, columns)."""
    point = np.empty((1, X.shape[1]))
    for j in range(X.shape[1]):
        point[0, j] = X[i, j]
    return point


@kernel
def farthest_from(X: Array, Y: Array, j: int) -> tuple[int, float]:
    """The first row of ``X`` that is farthest from ``Y[j]``, and its squared distance."""
    row, longest = 0, 0.0
    for i in range(len(X)):
        length = squared_distance(X, i, Y, j)
        if length > longest:
            row, longest = i, length
    return row, longest


@kernel
def nearest_of(X: Array, Y: Array) -> Array:
    """For each row of ``X``, the first nearest row of ``Y``."""
    nearest = np.zeros(len(X), np.int64)
    for i in range(len(X)):
        shortest = np.inf
        for j in range(len(Y)):
            length = squared_distance(X, i, Y, j)
            if length < shortest:
                nearest[i], shortest = j, length
    return nearest


@kernel
def count_within(distances: Array, radius: float) -> int:
    """A ball's coverage. The comparison has no tolerance."""
    count = 0
    for i in range(len(distances)):
        count += distances[i] <= radius
    return count


@kernel
def all_equal(X: Array) -> bool:
    """Whether no row is at any distance from the first."""
    i = 1
    while i < len(X) and squared_distance(X, i, X, 0) == 0.0:
        i += 1
    return i >= len(X)


@kernel
def goes_right(X: Array, i: int, pivots: Array, pair: int) -> bool:
    """The split rule, for the pivots at ``2 * pair`` and ``2 * pair + 1``. Ties go left."""
    return squared_distance(X, i, pivots, 2 * pair) > squared_distance(X, i, pivots, 2 * pair + 1)


@kernel
def find_sides(X: Array, pivots: Array, right: Array) -> int:
    """Mark the rows that go right in ``right``, and count them."""
    count = 0
    for i in range(len(X)):
        side = goes_right(X, i, pivots, 0)
        right[i] = side
        count += side
    return count


@kernel
def partition(X: Array, right: Array, n_right: int, spare: Array) -> None:
    """Move the marked rows to the end, keeping the order on both sides.

    The smaller side waits in ``spare``, which needs ``len(X) // 2 + 1`` rows. Each row is
    written to both places, as that is cheaper than a branch that cannot be predicted.
    """
    n = len(X)
    forwards = 2 * n_right <= n
    step = 1 if forwards else -1
    i = kept = 0 if forwards else n - 1
    parked = 0
    for _ in range(n):
        copy_row(X, i, spare, parked)
        copy_row(X, i, X, kept)
        parks = right[i] == forwards
        parked += parks
        kept += step * (1 - parks)
        i += step
    for k in range(parked):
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


@kernel
def _count_groups(groups: Array, counts: Array) -> None:
    for group in groups:
        counts[group + 1] += 1


def group_rows(
    blocks: list[tuple[Array, Array]], n_groups: int, trace: bool = False
) -> tuple[Array, Array, Array]:
    """Sort the rows of (rows, int32 groups) blocks stably by group, dropping group -1.

    Returns the rows, the ``n_groups + 1`` offsets of the groups and, with ``trace``, where each
    row stood in its block. The list is emptied on the way, to release memory.
    """
    counts = np.zeros(n_groups + 1, np.int64)
    for _, groups in blocks:
        _count_groups(groups, counts)
    offsets = np.cumsum(counts) - counts[0]
    out = np.empty((offsets[-1], blocks[0][0].shape[1]), blocks[0][0].dtype)
    origins = np.empty(len(out) if trace else 0, np.int64)
    cursors = offsets.copy()
    while blocks:
        X, groups = blocks.pop(0)
        _scatter(frozen(X), groups, cursors, out, origins)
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
    count = 0
    for i in rows:
        slot = (hash_row(X, i, 1) >> 20) & (slots - 1)
        while table[slot] and squared_distance(X, i, X, kept[table[slot] - 1]) > 0.0:
            slot = (slot + 1) & (slots - 1)
        if not table[slot]:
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
    measure(X, np.array(point, np.float64, ndmin=2), out)
    return out


def frozen(X: Array) -> Array:
    """A read-only view. Input may or may not be writable, and each kind would be compiled for."""
    view = X.view()
    view.flags.writeable = False
    return view
