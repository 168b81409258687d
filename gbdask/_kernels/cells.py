"""Bounds between cells of rows, for nodes that do not fit in memory.

A row belongs to its nearest cell. With m the point midway between cells i and j, no row of i is
farther from a row of j than the sum of their distances to m. Everything here only filters, so it
uses dot products, rounded up by a margin.
"""

from __future__ import annotations

import math

import numpy as np

from .._types import Array
from .jit import kernel
from .simd import bits, squared_distance

MAX_CELLS = 32
_TILE = 256


@kernel
def _products(X: Array, rows: Array, origin: Array, cells: Array) -> Array:
    points = np.empty((len(rows), X.shape[1]))
    for k in range(len(rows)):
        for j in range(X.shape[1]):
            points[k, j] = X[rows[k], j] - origin[0, j]
    return np.dot(points, cells.T)


@kernel
def scan_cells(
    X: Array,
    rows: Array,
    origin: Array,
    cells: Array,
    middles: Array,
    partners: Array,
    threshold: float,
    reach: Array,
) -> tuple[Array, Array, Array]:
    """For each of ``rows``: its cell, its squared distance to it, and its score.

    ``cells`` are relative to ``origin``, and ``middles[i, j]`` is the squared norm of the point
    midway between two. A row of cell i scores the largest, over j, of its distance to that point
    plus ``partners[i, j]``; a score under ``threshold`` comes back as -1. ``reach[i, j]`` is
    raised to the largest squared distance seen from a row of cell i to that point.
    """
    n_cells = len(cells)
    owners = np.empty(len(rows), np.int64)
    squares, scores = np.empty(len(rows)), np.empty(len(rows))
    norms, needed = np.empty(n_cells), np.empty((n_cells, n_cells))
    widest = 0.0
    for i in range(n_cells):
        norms[i] = middles[i, i]
        widest = max(widest, norms[i])
        for j in range(n_cells):
            needed[i, j] = max(threshold - partners[i, j], 0.0) ** 2
    for first in range(0, len(rows), _TILE):
        products = _products(X, rows[first : first + _TILE], origin, cells)
        for k in range(first, first + len(products)):
            dots = products[k - first]
            norm = squared_distance(X, rows[k], origin, 0)
            norm += (X.shape[1] + 16) * 2.0**-49 * (norm + widest)
            nearest = 2**63 - 1  # a distance, with the cell's number in its lowest bits
            for j in range(n_cells):
                nearest = min(nearest, bits(norm - 2.0 * dots[j] + norms[j]) & -MAX_CELLS | j)
            i = nearest & (MAX_CELLS - 1)
            base = norm - dots[i]
            passes = False
            for j in range(n_cells):
                squared = base - dots[j] + middles[i, j]
                dots[j] = squared
                reach[i, j] = squared if squared > reach[i, j] else reach[i, j]
                passes |= squared >= needed[i, j]
            owners[k], squares[k], scores[k] = i, dots[i], -1.0
            if passes:
                for j in range(n_cells):
                    scores[k] = max(scores[k], math.sqrt(dots[j]) + partners[i, j])
    return owners, squares, scores
