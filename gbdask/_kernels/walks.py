"""Walks over a finished tree: pruning it, and sending rows down it."""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from .jit import kernel
from .rows import goes_right
from .simd import squared_distance

_TILE = 128  # rows that descend together, so that their memory accesses overlap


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
def descend(X: Array, branches: Array, pivots: Array, start: int) -> Array:
    """The exit that each row takes.

    ``branches[fork, side]`` is another fork, or ``-2 - exit``. The same goes for ``start``.
    """
    places = np.empty(len(X), np.int32)
    active = np.empty(_TILE, np.int64)
    for first in range(0, len(X), _TILE):
        size = min(_TILE, len(X) - first)
        for k in range(size):
            places[first + k], active[k] = start, first + k
        count = size if start >= 0 else 0
        while count:
            moving, count = count, 0
            for k in range(moving):
                i = active[k]
                fork = places[i]
                place = branches[fork, int(goes_right(X, i, pivots, fork))]
                places[i], active[count] = place, i
                count += place >= 0
        for i in range(first, first + size):
            places[i] = -2 - places[i]
    return places


@kernel
def paired_distances(X: Array, points: Array, chosen: Array) -> Array:
    """Each row's distance to its own chosen point."""
    distances = np.empty(len(X))
    for i in range(len(X)):
        distances[i] = math.sqrt(squared_distance(X, i, points, chosen[i]))
    return distances


@kernel
def count_outside(X: Array, centers: Array, reach: Array, ends: Array) -> int:
    """Count the rows that lie in no leaf, in a pre-order tree of nested balls."""
    outside = 0
    for i in range(len(X)):
        node = 0
        while node < len(ends):
            if math.sqrt(squared_distance(X, i, centers, node)) > reach[node]:
                node = ends[node]
            elif ends[node] == node + 1:
                break
            else:
                node += 1
        outside += node == len(ends)
    return outside
