"""What a fitted tree says about a row: its leaf, its ball, and how far out it lies."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.rows import at_least, frozen, nearest_of
from .._kernels.walks import count_outside, paired_distances
from .._threads import thread_map
from .._types import Array, Balls, Tree
from .cells import farthest_first
from .nodes import ends, frontier, owners, trim
from .routing import Router, leaf_router

_BATCH = 1024
_LANDMARKS = 64
_SECOND_LOOK = 3.0


class Scorer(NamedTuple):
    """Outlier scores: the distance to a nearby core, in units of a typical core's mean radius.

    Cores are the smallest nodes of more than sqrt(n) rows, so that strays cannot form their own.
    Each largest node of at most sqrt(n) rows is tied to the core nearest to its centre. A split
    can cut a row off from its own cloud, so one that scores high is also tried on the landmarks.
    Every cut of a tree has all these nodes: the score does not depend on gamma or delta.
    """

    centers: Array  # (cores, columns)
    core_of: Array  # (nodes,) int32
    landmarks: Array  # the centres of a few cores, spread as widely as possible
    unit: float

    def score(self, X: Array, leaves: Array) -> Array:
        distances = paired_distances(frozen(X), self.centers, self.core_of.take(leaves))
        far = at_least(distances, _SECOND_LOOK * self.unit)
        rows = frozen(X.take(far, axis=0))
        distances[far] = np.minimum(distances[far], nearest_of(rows, self.landmarks)[1])
        with np.errstate(over="ignore"):
            return np.minimum(distances / self.unit, np.finfo(np.float32).max).astype(np.float32)


def make_scorer(tree: Tree) -> Scorer:
    large = tree.sizes > math.isqrt(tree.sizes[0])
    smallest = large & ((tree.left < 0) | ~(large[tree.left] | large[tree.right]))
    cores = np.flatnonzero(smallest) if smallest.any() else np.zeros(1, np.int64)
    parts, centers = frontier(tree, large), tree.centers[cores]
    batches = np.array_split(frozen(tree.centers[parts]), len(parts) // _BATCH + 1)
    nearest = np.concatenate(thread_map(lambda batch: nearest_of(batch, centers)[0], batches))
    core_of = nearest[owners(tree, parts)]
    spread = cores[tree.mean_radii[cores] > 0.0]
    if len(spread):
        radii, sizes = tree.mean_radii[spread], tree.sizes[spread]
        unit = np.quantile(radii, 0.5, weights=sizes, method="inverted_cdf")
    else:
        unit = tree.mean_radii[0] or 1.0
    landmarks = centers[farthest_first(centers, 0, min(len(cores), _LANDMARKS))]
    return Scorer(centers, core_of.astype(np.int32), landmarks, float(unit))


class Envelope(NamedTuple):
    """Nested balls around the granular balls, to find quickly whether a row is in any."""

    centers: Array
    reach: Array
    ends: Array

    def count_outside(self, X: Array, own: Array) -> int:
        """``own`` is each row's own ball, as a position among the balls: the likeliest."""
        nodes = np.flatnonzero(self.ends == np.arange(1, len(self.ends) + 1)).astype(np.int32)[own]
        strays = paired_distances(frozen(X), self.centers, nodes) > self.reach[nodes]
        return count_outside(X[strays], *self)


def make_envelope(tree: Tree, balls: Balls) -> Envelope:
    above = np.ones(len(tree.left), bool)
    above[balls.nodes] = False
    tree, _ = trim(tree, above)
    reach = tree.max_radii.copy()
    gaps = [np.linalg.norm(tree.centers[c] - tree.centers, axis=1) for c in (tree.left, tree.right)]
    for node in np.flatnonzero(tree.left >= 0)[::-1]:
        left, right = tree.left[node], tree.right[node]
        reach[node] = max(gaps[0][node] + reach[left], gaps[1][node] + reach[right]) * (1 + 1e-9)
    return Envelope(tree.centers, reach, ends(tree))


class Assigner(NamedTuple):
    """All that a worker needs in order to label rows."""

    router: Router
    ball_of: Array  # (nodes,) int32
    scorer: Scorer | None = None
    envelope: Envelope | None = None


def make_assigner(tree: Tree, balls: Balls, scores: bool, outside: bool = False) -> Assigner:
    return Assigner(
        leaf_router(tree),
        owners(tree, balls.nodes),
        make_scorer(tree) if scores else None,
        make_envelope(tree, balls) if outside else None,
    )
