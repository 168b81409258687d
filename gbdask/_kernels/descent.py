"""Sending rows down the forks of a tree.

A fork's rule compares two float64 distances. A float32 product with the normal of the pivots'
bisector settles nearly every row for a fraction of that, and the rule decides wherever the
product is within its error margin.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .jit import kernel, uint
from .rows import TILE, goes_right, safe_radius
from .simd import bits, dot_products, shrink_row, squared_distance, squared_distances


class Forks(NamedTuple):
    """Planes are measured from the hub, with lengths multiplied by the unit."""

    pivots: Array  # (2 * forks, columns) float64
    hub: Array  # (1, columns) float64
    unit: float
    normals: Array  # (forks, columns padded to a multiple of 8) float32
    planes: Array  # (forks, 3) float32: offset, margin, and margin per squared norm of the row


@kernel
def describe_forks(forks: Forks, radii: Array, sides: Array) -> None:
    """Fill in the normals and the planes, and each fork's `safe_radius` around the hub."""
    pivots, hub, unit, normals, planes = forks
    d = pivots.shape[1]
    for fork in range(len(normals)):
        radii[fork], sides[fork] = safe_radius(hub, pivots, fork)
        a, b = 2 * fork, 2 * fork + 1
        to_first, to_second = (
            squared_distance(hub, 0, pivots, a),
            squared_distance(hub, 0, pivots, b),
        )
        length = math.sqrt(squared_distance(pivots, a, pivots, b))
        for j in range(d):
            normals[fork, j] = (pivots[b, j] - pivots[a, j]) / length
        offset = (to_second - to_first) / (2.0 * length) * unit
        rounding = (d + 16) * 2.0**-50 / length  # of the rule itself, and of this offset
        planes[fork, 0] = offset
        planes[fork, 1] = (
            abs(offset) * 2.0**-21 + rounding * (to_first + to_second) * unit + 2.0**-100
        )
        planes[fork, 2] = rounding / unit + 2.0**-100


@kernel
def descend(X: Array, forks: Forks, branches: Array, starts: Array, tiers: Array) -> Array:
    """The exit that each row takes.

    A row within ``tiers[t]`` of the hub starts at ``starts[t]`` and follows
    ``branches[t, fork, side]``; any other uses the last of each. A place is a fork, or
    ``-2 - exit``.
    """
    pivots, hub, unit, normals, planes = forks
    exits = np.empty(len(X), np.int32)
    points = np.zeros((TILE, normals.shape[1]), np.float32)
    lists, numbers = np.zeros((3, TILE), np.int64), np.zeros((3, TILE), np.float32)
    active, places, copies = lists[0], lists[1], lists[2]  # by slot, as are the numbers
    products, norms, margins = numbers[0], numbers[1], numbers[2]
    squares, links = np.empty(TILE), branches.reshape(branches.size)
    for first in range(0, len(X), TILE):
        moving = min(TILE, len(X) - first)
        squared_distances(X, first, hub, 0, squares[:moving])
        for k in range(moving):
            shrink_row(X, first + k, hub, unit, points, k)
            norms[k] = squares[k] * unit * unit
            margins[k] = math.sqrt(squares[k]) * unit * (X.shape[1] + 16) * 2.0**-23
            tier = 0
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
                    active[count], places[count], copies[count] = row, max(place, 0), copies[slot]
                    norms[count], margins[count] = norms[slot], margins[slot]
                    count += uint(place >= 0)
                moving = np.int64(count)  # type: ignore[assignment]
            dot_products(points, active, normals, places, products[: (moving + 7) & -8])
            signs = 0
            for slot in range(moving):
                fork = uint(places[slot])
                lead = products[slot] - planes[fork, 0]
                right = bits(-lead) >> 63 & 1  # a comparison would wait for the row before
                if not abs(lead) > margins[slot] + planes[fork, 1] + planes[fork, 2] * norms[slot]:
                    i, a = first + active[slot], 2 * places[slot]
                    to_first, to_second = (
                        squared_distance(X, i, pivots, a),
                        squared_distance(X, i, pivots, a + 1),
                    )
                    right = 1 if goes_right(to_first, to_second) else 0
                places[slot] = links[uint(copies[slot] + 2 * places[slot] + right)]
                signs |= places[slot]
            some_left = signs < 0
    return exits
