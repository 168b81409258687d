"""What a tree says about a row whose ball was not refined: how far out it lies."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.parallel import thread_map
from .._base.stats import weighted_quantile
from .._base.types import Array, Balls, Surroundings, Tree
from .._kernels.rows import at_least, frozen, nearest_of
from .._kernels.walks import in_no_leaf, paired_squares
from .cells import farthest_first
from .nodes import ends, frontier, owners, trim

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

    def __call__(self, X: Array, leaves: Array) -> Array:
        distances = np.sqrt(paired_squares(frozen(X), self.centers, self.core_of.take(leaves)))
        far = at_least(distances, _SECOND_LOOK * self.unit)
        rows = frozen(X.take(far, axis=0))
        distances[far] = np.minimum(distances[far], nearest_of(rows, self.landmarks)[1])
        return as_scores(distances, self.unit)

    def surroundings(self, balls: Balls) -> Surroundings:
        """The usual score in each ball, in the one unit."""
        centers = np.ascontiguousarray(balls.centers)
        offsets = self(centers, balls.nodes).astype(np.float64) * self.unit
        scores = as_scores(np.hypot(offsets, balls.mean_radii), self.unit)
        return Surroundings(np.zeros(len(scores)), np.full(len(scores), self.unit), scores)


def as_scores(lengths: Array, units: Array | float) -> Array:
    with np.errstate(over="ignore"):
        return np.minimum(lengths / units, np.finfo(np.float32).max).astype(np.float32)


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
        unit = weighted_quantile(tree.mean_radii[spread], tree.sizes[spread], 0.5)
    else:
        unit = tree.mean_radii[0] or 1.0
    landmarks = centers[farthest_first(centers, 0, min(len(cores), _LANDMARKS))]
    return Scorer(centers, core_of.astype(np.int32), landmarks, float(unit))


class Envelope(NamedTuple):
    """Nested balls around the granular balls, to find quickly whether a row is in any."""

    centers: Array
    reach: Array
    ends: Array

    def __call__(self, X: Array, own: Array) -> Array:
        """Mark the rows in none. ``own`` is each row's own ball, which is the likeliest."""
        nodes = np.flatnonzero(self.ends == np.arange(1, len(self.ends) + 1)).astype(np.int32)[own]
        strays = np.sqrt(paired_squares(frozen(X), self.centers, nodes)) > self.reach[nodes]
        strays[strays] = in_no_leaf(X[strays], *self)
        return strays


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
