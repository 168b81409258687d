"""Sparing a row the look at far cells, once its leaf says roughly where it lies.

A row at distance r from some cell probes none beyond `MUCH_FARTHER` times that square. So by the
triangle inequality only that cell's nearest cells matter, and the answer stays the same.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Array, Tree
from .._kernels.probing import LONGEST, Lists
from .._kernels.rows import frozen
from .._kernels.walks import paired_squares
from .search import MUCH_FARTHER, Index, Shortlists, make_lists

_LENGTHS = 6, 18, 54  # of the lists of nearest cells that each cell has


class Shortcuts(NamedTuple):
    homes: Array  # (nodes,) int32: a cell near each leaf
    cells: Lists  # for each cell a list of each length, and then one of all
    limits: Array  # (lengths, cells): the square within which a row may take each list

    @classmethod
    def of(cls, index: Index, tree: Tree) -> Shortcuts:
        points, (origin, unit), longest = index.cells.points, index.frame, _LENGTHS[-1]
        (n, d), among_cells = points.shape, Index.exhaustive(points)
        near, squares = among_cells.nearest(points, longest + 1)
        # Float32 blurs a distance by a share of it, and of the distance from the origin.
        lengths = np.sqrt(paired_squares(frozen(points), origin, np.zeros(n, np.int32)))
        horizons = np.sqrt(squares[:, _LENGTHS].T) - (lengths * 2.0**-17 + 2.0**-50 / unit)
        radii = horizons / (1.0 + math.sqrt(MUCH_FARTHER)) / (1.0 + (d + 64) * 2.0**-20)
        limits = np.where((radii > 0.0) & (lengths + radii < LONGEST / 2 / unit), radii**2, -1.0)

        starts = np.tile(np.arange(0, near.size, longest + 1)[:, None], len(_LENGTHS) + 1)
        starts[:, -1] = near.size
        stops = starts + np.minimum([*_LENGTHS, n], n)
        members = np.append(near.clip(0), np.arange(n))
        homes = np.zeros(len(tree.left), np.int32)
        homes[tree.left < 0] = among_cells.on_threads(tree.centers[tree.left < 0]).centers[:, 0]
        cells = make_lists(points, index.frame, members, starts.ravel(), stops.ravel())
        return cls(homes, cells, limits)

    def __call__(self, X: Array, leaves: Array) -> Shortlists:
        homes = self.homes.take(leaves).astype(np.intp)
        squares = paired_squares(frozen(X), self.cells.points, homes.astype(np.int32))
        numbers = homes.astype(np.uint16) * np.uint16(len(_LENGTHS) + 1)
        for limits in self.limits:
            numbers += squares > limits.take(homes)
        return Shortlists(self.cells, numbers)
