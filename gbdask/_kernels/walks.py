"""Walks over a finished tree: pruning it, and placing rows among its balls."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array
from .jit import bare, kernel, uint
from .simd import AHEAD, prefetch_row, squared_distance


@kernel
def prune(right: Array, splittable: Array, coverage: Array, radii: Array, gamma: float) -> Array:
    """Mark the nodes whose best descendants are worth at least as much as they are.

    A worth is held as ``weight * exp(-gamma * radius)`` with the smallest radius among its balls,
    so it cannot underflow, and with gamma 0 it is an exact integer.
    """
    n = len(right)
    opened = np.zeros(n, np.bool_)
    weight, radius = np.empty(n), np.empty(n)
    for node in range(n - 1, -1, -1):
        weight[node], radius[node] = coverage[node], radii[node]
        if not splittable[node]:
            continue
        a, b = node + 1, right[node]
        if weight[a] == 0.0 or (weight[b] > 0.0 and radius[b] < radius[a]):
            a, b = b, a
        total = weight[a]
        if weight[b] > 0.0:
            total += weight[b] * math.exp(-gamma * (radius[b] - radius[a]))
        if weight[node] == 0.0 or (
            total > 0.0 and total >= weight[node] * math.exp(-gamma * (radius[node] - radius[a]))
        ):
            opened[node] = True
            weight[node], radius[node] = total, radius[a]
    return opened


@kernel
def paired_squares(X: Array, points: Array, chosen: Array) -> Array:
    """Each row's squared distance to its own chosen point."""
    squares = np.empty(len(X))
    for i in range(len(X)):
        prefetch_row(points, chosen[uint(min(i + AHEAD, len(X) - 1))])
        squares[i] = squared_distance(X, i, points, chosen[i])
    return squares


@bare
def raise_by_group(values: Array, groups: Array, largest: Array) -> None:
    for i in range(len(values)):
        largest[uint(groups[i])] = max(largest[uint(groups[i])], values[i])


@kernel
def in_no_leaf(X: Array, centers: Array, reach: Array, ends: Array) -> Array:
    """Mark the rows that lie in no leaf, in a pre-order tree of nested balls."""
    outside = np.empty(len(X), np.bool_)
    for i in range(len(X)):
        node = 0
        while node < len(ends):
            if math.sqrt(squared_distance(X, i, centers, node)) > reach[node]:
                node = ends[node]
            elif ends[node] == node + 1:
                break
            else:
                node += 1
        outside[i] = node == len(ends)
    return outside
