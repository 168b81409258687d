"""Growing a subtree in memory."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from .diameter import farthest_pair
from .jit import kernel
from .rows import all_equal, as_point, count_within, find_sides, measure, partition
from .simd import copy_row
from .sums import exact_terms, mean_in_order, mean_of_terms
from .two_means import two_means

# The columns of a node table. The centre and the two pivots follow them.
START, SIZE, COVERAGE, MEAN_RADIUS, MAX_RADIUS, PAIRS, N_FIELDS = range(7)


class Limits(NamedTuple):
    """What makes a ball abnormal. The defaults make none so."""

    mean_radius: float = np.inf
    size: float = np.inf
    max_radius: float = np.inf


class Rule(NamedTuple):
    """When and how a node is split."""

    leaf_rows: int  # a node with more rows is split
    ordered_rows: int  # a centre of more rows is an exact sum; others are added in input order
    sweep: bool
    limits: Limits = Limits()  # an abnormal node is split at any size


def is_abnormal(limits: Limits, size: Any, mean_radius: Any, max_radius: Any) -> Any:
    """The anomaly test, for numbers or arrays."""
    wide = (mean_radius > limits.mean_radius) & (size < limits.size)
    return wide | (max_radius > limits.max_radius)


_is_abnormal = kernel(is_abnormal)


@kernel
def _describe(X: Array, ordered_rows: int, radii: Array, node: Array) -> int:
    """Fill in a node's ball and the rows' radii; return the outermost row, or -1 if all equal."""
    n, d = X.shape
    if all_equal(X):
        node[COVERAGE] = n
        for j in range(d):
            node[N_FIELDS + j] = X[0, j]
        return -1
    center = mean_in_order(X) if n <= ordered_rows else mean_of_terms(exact_terms(X), n)
    outermost = measure(X, center, radii)
    node[MEAN_RADIUS] = mean_of_terms(exact_terms(radii.reshape(n, 1)), n)[0, 0]
    node[MAX_RADIUS] = radii[outermost]
    node[COVERAGE] = count_within(radii, node[MEAN_RADIUS])
    for j in range(d):
        node[N_FIELDS + j] = center[0, j]
    return outermost


@kernel
def _pair_pivots(X: Array, sweep: bool, radii: Array, outermost: int, node: Array) -> Array:
    if sweep:
        a, b = outermost, measure(X, as_point(X, outermost), radii)
    else:
        a, b, _, node[PAIRS] = farthest_pair(X, radii, outermost)
    pivots = np.empty((2, X.shape[1]))
    for j in range(X.shape[1]):
        pivots[0, j], pivots[1, j] = X[min(a, b), j], X[max(a, b), j]
    return pivots


@kernel
def grow(X: Array, rule: Rule, seed: int | None, defer_rows: int) -> tuple[Array, Array]:
    """Split the rows of ``X``, reordering them in place, until the rule is content.

    With a seed the split is 2-means. Returns a table with a row for each node, and the
    (start, size) of the descendants above ``defer_rows`` rows, which are left to the caller.
    """
    n, d = X.shape
    radii = np.empty(n)
    right = np.empty(n, np.bool_)
    spare = np.empty((n // 2 + 1, d), X.dtype)
    table = np.zeros((4, N_FIELDS + 3 * d))
    deferred = np.empty((n // defer_rows + 1, 2), np.int64)
    n_nodes = n_deferred = 0
    pending = [(n - n, n)]
    while len(pending):
        start, size = pending.pop()
        if n_nodes and size > defer_rows:
            deferred[n_deferred, 0], deferred[n_deferred, 1] = start, size
            n_deferred += 1
            continue
        if n_nodes == len(table):
            full, table = table, np.zeros((2 * n_nodes, table.shape[1]))
            for k in range(n_nodes):
                copy_row(full, k, table, k)
        node, rows = table[n_nodes], X[start : start + size]
        n_nodes += 1
        node[START], node[SIZE] = start, size
        outermost = _describe(rows, rule.ordered_rows, radii[:size], node)
        abnormal = _is_abnormal(rule.limits, size, node[MEAN_RADIUS], node[MAX_RADIUS])
        if outermost < 0 or not (size > rule.leaf_rows or abnormal):
            continue
        if seed is None:
            pivots = _pair_pivots(rows, rule.sweep, radii[:size], outermost, node)
        else:
            pivots = two_means(rows, seed)
        n_right = find_sides(rows, pivots, right)
        if 0 < n_right < size:
            partition(rows, right, n_right, spare)
            for j in range(2 * d):
                node[N_FIELDS + d + j] = pivots[j // d, j % d]
            pending.append((start + size - n_right, n_right))
            pending.append((start, size - n_right))
    return table[:n_nodes], deferred[:n_deferred]
