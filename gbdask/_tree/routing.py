"""Sending rows down a tree by its pivots."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.walks import descend
from .._types import Array, Tree
from .nodes import ends


class Router(NamedTuple):
    """The forks of a tree and nothing else. A place is a fork, or ``-2 - exit``."""

    branches: Array  # (forks, 2) int32 places
    pivots: Array  # (2 * forks, columns) float64
    start: int

    def route(self, X: Array) -> Array:
        """The exit of each row, as int32."""
        return descend(X, self.branches, self.pivots, self.start)


def make_router(left: Array, right: Array, pivots: Array, forks: Array, exits: Array) -> Router:
    """Rows go on at the nodes marked in ``forks``; at any other they get its entry in ``exits``."""
    places = np.where(forks, np.cumsum(forks) - 1, -2 - exits).astype(np.int32)
    branches = np.stack([places[left[forks]], places[right[forks]]], axis=1)
    return Router(branches, pivots[forks].reshape(-1, pivots.shape[2]), int(places[0]))


def leaf_router(tree: Tree) -> Router:
    """Its exits are the leaves' node numbers."""
    nodes = np.arange(len(tree.left))
    return make_router(tree.left, tree.right, tree.pivots, tree.left >= 0, nodes)


def selecting_router(tree: Tree, leaves: Array, root: int = 0) -> Router:
    """Its exits are positions in the sorted ``leaves``, or -1 as soon as a row misses them all.

    With a ``root``, it is for rows that are known to be in that node.
    """
    stops = ends(tree)
    nodes = np.arange(root, stops[root])
    exits = np.searchsorted(leaves, nodes)
    wanted = np.searchsorted(leaves, stops[nodes]) > exits
    left, right = tree.left[nodes] - root, tree.right[nodes] - root
    forks = wanted & (left >= 0)
    return make_router(
        left, right, tree.pivots[root:][: len(nodes)], forks, np.where(wanted, exits, -1)
    )
