"""Growing a subtree in memory."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._base.memory import allocate
from .._base.types import Array
from .diameter import farthest_pair
from .jit import helper, inlined, kernel
from .means import moved_pivots
from .rows import (
    ZERO,
    all_equal,
    as_point,
    count_within,
    find_sides_by_radius,
    measure,
    stable_partition,
)
from .simd import move_rows
from .sums import exact_terms, mean_in_order, mean_of_terms, subtract_terms
from .two_means import two_means

# The columns of a node table. The centre and the two pivots follow them.
START, SIZE, COVERAGE, MEAN_RADIUS, MAX_RADIUS, PAIRS, N_FIELDS = range(7)


class Limits(NamedTuple):
    """What makes a ball abnormal. The defaults make none so."""

    mean_radius: float = np.inf
    size: float = np.inf
    max_radius: float = np.inf


class SplitRule(NamedTuple):
    """When and how a node is split."""

    leaf_rows: int  # a node with more rows is split
    ordered_rows: int  # a centre of more rows is an exact sum; others are added in input order
    sweep: bool
    search_rows: int  # a node whose pair takes a longer search is left to the caller
    limits: Limits = Limits()  # an abnormal node is split at any size


class Means(NamedTuple):
    """Which nodes are split by moved pivots. Larger ones are split by a sweep."""

    most_rows: int
    stride: int  # a large node's sample takes one row in this many


def is_abnormal(limits: Limits, size: Any, mean_radius: Any, max_radius: Any) -> Any:
    """The anomaly test, for numbers or arrays."""
    wide = (mean_radius > limits.mean_radius) & (size < limits.size)
    return wide | (max_radius > limits.max_radius)


_is_abnormal = helper(is_abnormal)


@inlined
def _describe(X: Array, center: Array, radii: Array, node: Array) -> int:
    """Fill in a node's ball and the rows' radii, and return the outermost row."""
    outermost = measure(X, center, radii)
    node[MEAN_RADIUS] = mean_of_terms(exact_terms(radii.reshape(len(X), 1)), len(X))[0, 0]
    node[MAX_RADIUS] = radii[outermost]
    node[COVERAGE] = count_within(radii, node[MEAN_RADIUS])
    return outermost


@inlined
def _terms_of_halves(X: Array, n_left: int, terms: Array, rule: SplitRule) -> tuple[Array, Array]:
    """Only the smaller half is added up; the other is what remains of the whole."""
    if max(n_left, len(X) - n_left) <= rule.ordered_rows:
        return terms, terms  # never read
    left_is_smaller = 2 * n_left < len(X)
    smaller = exact_terms(X[:n_left] if left_is_smaller else X[n_left:])
    larger = subtract_terms(terms, smaller)
    return (smaller, larger) if left_is_smaller else (larger, smaller)


@kernel
def grow(
    X: Array,
    rule: SplitRule,
    seed: int | None,
    means: Means | None,
    pair: tuple[int, int] | None,
    defer_rows: int,
    room: tuple[Array, Array, Array],
) -> tuple[Array, Array]:
    """Split the rows of ``X``, reordering them in place, until the rule is content.

    With a seed the split is 2-means. ``pair`` is the root's farthest, or (-1, -1); only the
    diameter needs it. What is None is not compiled. ``room`` comes from `make_room`.

    Returns a table with a row for each node, and the nodes that are left to the caller as (start,
    size, hard): descendants of more than ``defer_rows`` rows, and the hard ones, whose pair the
    caller has to find.
    """
    n, d = X.shape
    radii, right, spare = room
    table = np.empty((min(4 + 4 * n // rule.leaf_rows, 1024), N_FIELDS + 3 * d))
    deferred = np.zeros((n // min(defer_rows, rule.search_rows) + 1, 3), np.int64)
    n_nodes = n_deferred = 0
    pending = [(ZERO, n, exact_terms(X[: n if n > rule.ordered_rows else 0]))]
    while len(pending):
        start, size, terms = pending.pop()
        if n_nodes and size > defer_rows:
            deferred[n_deferred, 0], deferred[n_deferred, 1] = start, size
            n_deferred += 1
            continue
        if n_nodes == len(table):
            full, table = table, np.empty((2 * n_nodes, table.shape[1]))
            move_rows(full, 0, table, 0, n_nodes)
        node, rows, own_radii = table[n_nodes], X[start : start + size], radii[:size]
        n_nodes += 1
        for j in range(len(node)):
            node[j] = 0.0
        node[START], node[SIZE], node[COVERAGE] = start, size, size
        uniform = all_equal(rows)
        if size > rule.ordered_rows and not uniform:
            center = mean_of_terms(terms, size)
        else:
            center = mean_in_order(rows[: 1 if uniform else size])
        for j in range(d):
            node[N_FIELDS + j] = center[0, j]
        if uniform:
            continue
        outermost = _describe(rows, center, own_radii, node)
        abnormal = _is_abnormal(rule.limits, size, node[MEAN_RADIUS], node[MAX_RADIUS])
        if size <= rule.leaf_rows and not abnormal:
            continue
        if seed is not None:
            pivots = two_means(rows, seed)
        elif means is not None and size <= means.most_rows:
            pivots = moved_pivots(rows, center, node[MAX_RADIUS], outermost, means.stride)
        else:
            if pair is None or rule.sweep:
                a, b = outermost, measure(rows, as_point(rows, outermost), np.empty(size))
            elif n_nodes == 1 and pair[0] >= 0:
                a, b = pair
            else:
                a, b, _, node[PAIRS] = farthest_pair(rows, own_radii, outermost, rule.search_rows)
            if min(a, b) < 0:  # the row stays in the table, as a leaf that the caller replaces
                deferred[n_deferred, 0], deferred[n_deferred, 1] = start, size
                deferred[n_deferred, 2] = 1
                n_deferred += 1
                continue
            pivots = np.empty((2, d))
            for j in range(d):
                pivots[0, j], pivots[1, j] = rows[min(a, b), j], rows[max(a, b), j]
        n_right = find_sides_by_radius(rows, pivots, center, own_radii, node[MAX_RADIUS], right)
        if 0 < n_right < size:
            stable_partition(rows, right, n_right, spare)
            move_rows(pivots, 0, node[N_FIELDS + d :].reshape(2, d), 0, 2)
            left_terms, right_terms = _terms_of_halves(rows, size - n_right, terms, rule)
            pending.append((start + size - n_right, n_right, right_terms))
            pending.append((start, size - n_right, left_terms))
    return table[:n_nodes], deferred[:n_deferred]


def make_room(X: Array) -> tuple[Array, Array, Array]:
    """The work space of `grow`. NumPy asks for huge pages, which numba's allocator does not."""
    return (
        np.empty(len(X)),
        np.empty(len(X), bool),
        allocate((len(X) // 2 + 1, X.shape[1]), X.dtype),
    )
