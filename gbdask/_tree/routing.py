"""Sending rows down a tree by its pivots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.rows import frozen
from .._kernels.walks import descend
from .._types import Array, Tree
from .nodes import ends


class Router(NamedTuple):
    """The forks of a tree and nothing else. A place is a fork, or ``-2 - exit``."""

    branches: Array  # (forks, 2) int32 places
    pivots: Array  # (2 * forks, columns) float64
    places: Array  # (nodes,) int32

    def route(self, X: Array, node: int = 0) -> Array:
        """The int32 exit of each row, for rows that are known to be in ``node``."""
        return descend(frozen(X), self.branches, self.pivots, int(self.places[node]))


def make_router(left: Array, right: Array, pivots: Array, forks: Array, exits: Array) -> Router:
    """Rows go on at the nodes marked in ``forks``; at any other they get its entry in ``exits``."""
    places = np.where(forks, np.cumsum(forks) - 1, -2 - exits).astype(np.int32)
    branches = np.stack([places[left[forks]], places[right[forks]]], axis=1)
    return Router(branches, pivots[forks].reshape(-1, pivots.shape[2]), places)


def leaf_router(tree: Tree) -> Router:
    """Its exits are the leaves' node numbers."""
    nodes = np.arange(len(tree.left))
    return make_router(tree.left, tree.right, tree.pivots, tree.left >= 0, nodes)


def selecting_router(tree: Tree, leaves: Array) -> Router:
    """Its exits are positions in the sorted ``leaves``, or -1 as soon as a row misses them all."""
    before = np.searchsorted(leaves, np.arange(len(tree.left)))
    wanted = np.searchsorted(leaves, ends(tree)) > before
    forks, exits = wanted & (tree.left >= 0), np.where(wanted, before, -1)
    return make_router(tree.left, tree.right, tree.pivots, forks, exits)
