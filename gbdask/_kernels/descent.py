"""Sending rows down the forks of a tree.

A fork's rule compares two float64 distances. A float32 product with the normal of the pivots'
bisector settles nearly every row for a fraction of that, and the rule decides wherever the
product is within its error margin.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array
from .jit import kernel, uint
from .panels import WIDTH, plane_leads
from .rows import TILE, goes_right, safe_radius
from .simd import shrink_row, squared_distance, squared_distances

_ROUNDING = 2.0**-24  # that of the rule, as a lead, for each squared length and one more


class Forks(NamedTuple):
    """Planes are measured from the hub, with lengths multiplied by the unit.

    A plane whose rule has more than the usual rounding is scaled down, so one margin serves all.
    """

    pivots: Array  # (2 * pairs, columns) float64: a whole tree's own, to save a copy
    pairs: Array  # (forks,) int64: that of each fork
    hub: Array  # (1, columns) float64
    unit: float
    normals: Array  # (forks, columns padded to a multiple of `WIDTH`) float32
    offsets: Array  # (forks,) float32

    def __reduce__(self) -> Any:
        """Only the pairs in use are sent."""
        pivots = self.pivots[(2 * self.pairs[:, None] + (0, 1)).ravel()]
        return Forks, (pivots, np.arange(len(self.pairs)), *self[2:])


@kernel
def describe_forks(forks: Forks, radii: Array, sides: Array) -> None:
    """Fill in the normals and the offsets, and each fork's `safe_radius` around the hub."""
    pivots, pairs, hub, unit, normals, offsets = forks
    d = pivots.shape[1]
    for fork in range(len(normals)):
        radii[fork], sides[fork] = safe_radius(hub, pivots, pairs[fork])
        a, b = 2 * pairs[fork], 2 * pairs[fork] + 1
        to_first = squared_distance(hub, 0, pivots, a)
        to_second = squared_distance(hub, 0, pivots, b)
        length = math.sqrt(squared_distance(pivots, a, pivots, b))
        rounding = (d + 16) * 2.0**-49 / length * max((to_first + to_second) * unit, 1.0 / unit)
        scale = (1.0 if rounding <= _ROUNDING else _ROUNDING / rounding) / length
        for j in range(d):
            normals[fork, j] = (pivots[b, j] - pivots[a, j]) * scale
        offsets[fork] = (to_first - to_second) * scale / 2.0 * unit


@kernel
def descend(X: Array, forks: Forks, branches: Array, starts: Array, tiers: Array) -> Array:
    """The exit that each row takes.

    A row within ``tiers[t]`` of the hub starts at ``starts[t]`` and follows
    ``branches[t, fork, side]``; any other uses the last of each. A place is a fork, or
    ``-2 - exit``.
    """
    pivots, pairs, hub, unit, normals, offsets = forks
    exits = np.empty(len(X), np.int32)
    points = np.zeros((TILE, normals.shape[1]), np.float32)
    lists, numbers = np.zeros((4, TILE), np.int32), np.zeros((2, TILE), np.float32)
    active, places, copies, turns = lists[0], lists[1], lists[2], lists[3]  # by slot
    leads, margins = numbers[0], numbers[1]
    squares, links = np.empty(TILE), branches.reshape(branches.size)
    for first in range(0, len(X), TILE):
        moving = min(TILE, len(X) - first)
        squared_distances(X, first, hub, 0, squares[:moving])
        for k in range(moving):
            shrink_row(X, first + k, hub, unit, points, k)
            length, tier = math.sqrt(squares[k]) * unit, 0
            margins[k] = length * (X.shape[1] + 16) * 2.0**-22 + _ROUNDING * (1.0 + length * length)
            for radius in tiers:
                tier += squares[k] >= radius * radius
            active[k], places[k], copies[k] = k, starts[tier], 2 * len(normals) * tier
        some_left = True
        while moving:
            if some_left:
                count = uint(0)
                for slot in range(moving):
                    row, place = active[slot], places[slot]
                    exits[uint(first + row)], places[slot] = -2 - place, 0
                    active[count], places[count] = row, max(place, 0)
                    copies[count], margins[count] = copies[slot], margins[slot]
                    count += uint(place >= 0)
                moving = np.int64(count)  # type: ignore[assignment]
            plane_leads(points, active, normals, offsets, places, leads[: -(-moving & -WIDTH)])
            doubts = False
            for slot in range(moving):
                turns[slot] = copies[slot] + 2 * places[slot] + (leads[slot] > 0.0)
                doubts |= not abs(leads[slot]) > margins[slot]
            for slot in range(moving if doubts else 0):
                if not abs(leads[slot]) > margins[slot]:
                    i, a = first + active[slot], 2 * pairs[places[slot]]
                    to_first = squared_distance(X, i, pivots, a)
                    to_second = squared_distance(X, i, pivots, a + 1)
                    turns[slot] = copies[slot] + 2 * places[slot] + goes_right(to_first, to_second)
            some_left = False
            for slot in range(moving):
                places[slot] = place = links[uint(turns[slot])]
                some_left |= place < 0
    return exits
