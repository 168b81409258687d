"""Sending rows down a tree by its pivots."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.memory import allocate
from .._base.types import Array, Tree
from .._kernels.descent import Forks, descend, describe_forks
from .._kernels.panels import WIDTH
from .._kernels.rows import frozen
from .nodes import ends, starts

_MAX_TIERS = 10
_TIER_STEP = 6  # forks, at least, that each tier saves on the hub's own path


class Router(NamedTuple):
    """The forks of a tree and nothing else. A place is a fork, or ``-2 - exit``.

    On heavy tails most forks only peel off far rows, and all rows near a central hub go the same
    way there. For each of a few distances from the hub, a copy of the links bypasses those forks.
    """

    forks: Forks
    branches: Array  # (tiers + 1, forks, 2) int32 places
    places: Array  # (tiers + 1, nodes) int32
    tiers: Array  # (tiers,) ascending distances

    def route(self, X: Array, node: int = 0) -> Array:
        """The int32 exit of each row, for rows that are known to be in ``node``."""
        firsts = self.places[:, node].copy()
        return descend(frozen(X), self.forks, self.branches, firsts, self.tiers)

    def __call__(self, X: Array) -> Array:
        return self.route(X)

    def drops(self, nodes: Array) -> Array:
        """Whether all the rows of each node get exit -1."""
        return self.places[-1, nodes] == -1


def _describe(pivots: Array, pairs: Array, sample: Array | None) -> tuple[Forks, Array, Array]:
    n, d = len(pairs), pivots.shape[2]
    hub, unit = np.zeros((1, d)), 1.0
    if n:
        some = pivots[pairs[:: n // 500 + 1]].reshape(-1, d)
        hub[0] = np.median(some if sample is None else sample, axis=0)
        unit = 2.0 ** -math.frexp(np.median(np.abs(some - hub).max(axis=1)))[1]
    normals, offsets = allocate((n, -(-d // WIDTH) * WIDTH), np.float32), np.empty(n, np.float32)
    normals[:, d:] = 0.0
    pivots = np.require(pivots, None, ["C", "W"]).reshape(-1, d)
    forks = Forks(pivots, pairs, hub, unit, normals, offsets)
    radii, sides = np.empty(n), np.empty(n, int)
    describe_forks(forks, radii, sides)
    return forks, radii, sides


def _tiers(usual: Array, radii: Array, start: int) -> Array:
    path = []
    while start >= 0:
        path.append(start)
        start = usual[start]
    step = max(_TIER_STEP, len(path) // _MAX_TIERS + 1)
    tiers = np.unique(np.sort(radii[path])[::-1][2 * step :: step])
    return tiers[tiers > 0.0]


def _bypass(places: Array, usual: Array, bypassed: Array) -> Array:
    """Where rows really arrive that are sent to these places."""
    arrivals = np.where(bypassed, usual, np.arange(len(usual), dtype=np.int32))
    while len(moving := np.flatnonzero((arrivals >= 0) & bypassed[np.maximum(arrivals, 0)])):
        arrivals[moving] = arrivals[arrivals[moving]]
    return np.where(places < 0, places, arrivals[np.maximum(places, 0)])


def make_router(
    left: Array,
    right: Array,
    pivots: Array,
    forks: Array,
    exits: Array,
    sample: Array | None = None,
) -> Router:
    """Rows go on at the nodes marked in ``forks``; at any other they get its entry in ``exits``.

    The hub lies amid the ``sample`` of where rows are, or else amid the pivots.
    """
    places = np.where(forks, np.cumsum(forks) - 1, -2 - exits).astype(np.int32)
    branches = np.stack([places[left[forks]], places[right[forks]]], axis=1)
    described, radii, sides = _describe(pivots, np.flatnonzero(forks), sample)
    usual = branches[np.arange(len(branches)), sides]
    tiers = _tiers(usual, radii, places[0])
    branches, places = (
        np.stack([*(_bypass(links, usual, radii >= tier) for tier in tiers), links])
        for links in (branches, places)
    )
    return Router(described, branches, places, tiers)


def leaf_router(tree: Tree) -> Router:
    """Its exits are the leaves' node numbers."""
    nodes, rows = np.arange(len(tree.left)), np.arange(255) * tree.sizes[0] // 255
    sample = tree.centers[np.searchsorted(starts(tree), rows, "right") - 1]
    return make_router(tree.left, tree.right, tree.pivots, tree.left >= 0, nodes, sample)


def selecting_router(tree: Tree, leaves: Array) -> Router:
    """Its exits are positions in the sorted ``leaves``, or -1 as soon as a row misses them all."""
    before = np.searchsorted(leaves, np.arange(len(tree.left)))
    wanted = np.searchsorted(leaves, ends(tree)) > before
    forks, exits = wanted & (tree.left >= 0), np.where(wanted, before, -1)
    return make_router(tree.left, tree.right, tree.pivots, forks, exits)
