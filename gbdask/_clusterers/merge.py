"""The default clusterer: merge linked balls, and keep the groups that leak least.

``docs/clustering.md`` describes the method.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from .._settings import ClusterSettings
from .._types import Array, Balls, Clustering, Evidence
from .merge_forest import cut, grow
from .merge_graph import NEAR, Surroundings, dimension, link, survey
from .neighbors import safe_shift

_VIEWS = ((NEAR, 0.0), (NEAR // 2, math.log(2)))  # the neighbours in a scale, and the handicap
_SEALED = 0.03  # over the root of the ball count: leaks below this are all as good as none
_LEAKIEST = 0.3  # a group that leaks more is no evidence of a cluster
_FINER = 0.1  # steps shrink by nature as the count grows, and this power of it makes up for some
_NECK = 0.1  # a cloud with no neck leaks well over this, times the share of balls in a section
_CLEAR_STEP = math.log(3)
_LEAST_SHOWN = 20
_PAIRS = 1 << 22  # distances held at once


def cluster(balls: Balls, settings: ClusterSettings) -> Clustering:
    """Cluster the balls. The evidence for ``k`` is the step in leak after the best ``k`` groups."""
    count = len(balls.sizes)
    if count == 1:
        return Clustering(np.zeros(1, np.int32), Evidence(np.array([1]), np.array([_CLEAR_STEP])))
    around = survey(balls)
    support = np.where(around.stray, 0.0, around.sizes)
    forests = [grow(link(around, near), support) for near, _ in _VIEWS]
    leaks = np.array([forest.leaks for forest in forests])
    steps = np.diff(np.log(leaks + _SEALED / math.sqrt(count)), append=0.0)
    steps -= [[handicap] for _, handicap in _VIEWS]

    counts = np.arange(1, count + 1)
    scores = np.where(leaks < _LEAKIEST, steps, 0.0).max(axis=0) * counts**_FINER
    scores[0] = _evidence_for_one(leaks[0, 1], around)
    best = int(np.argmax(scores)) + 1
    n_clusters = best if settings.n_clusters == "auto" else settings.n_clusters

    groups, is_cluster = cut(forests[np.argmax(steps[:, n_clusters - 1])], n_clusters)
    labels = _number_by_first_ball(_attach(groups, is_cluster, around, balls.centers))
    shown = max(_LEAST_SHOWN, 2 * best, 2 * n_clusters)
    return Clustering(labels, Evidence(counts[:shown], scores[:shown]))


def _evidence_for_one(leak: float, around: Surroundings) -> float:
    """Compare the leak of the best cut in two with that of a cloud that has no neck."""
    neck = _NECK * len(around.sizes) ** (-1 / dimension(around))
    return min(max(math.log(leak / neck), 0.0), _CLEAR_STEP)


def _attach(groups: Array, is_cluster: Array, around: Surroundings, centers: Array) -> Array:
    """Give each left-over group, whole, to the cluster that comes nearest to it."""
    left = np.flatnonzero(~is_cluster)
    if not len(left):
        return groups
    gaps = np.where(is_cluster[around.neighbors[left]], around.distances[left], np.inf)
    hosts = around.neighbors[left, gaps.argmin(axis=1)]
    order = np.argsort(gaps.min(axis=1), kind="stable")
    names, firsts = np.unique(groups[left[order]], return_index=True)
    envoys, hosts = left[order[firsts]], hosts[order[firsts]]
    remote = ~is_cluster[hosts]
    hosts[remote] = _nearest_among(centers, envoys[remote], np.flatnonzero(is_cluster))
    joined = groups.copy()
    joined[left] = groups[hosts][np.searchsorted(names, groups[left])]
    return joined


def _nearest_among(centers: Array, seekers: Array, candidates: Array) -> Array:
    if not len(seekers):
        return seekers
    centers = np.ldexp(centers, safe_shift(centers))
    points = centers[candidates]
    blocks = np.array_split(seekers, -(-len(seekers) * len(candidates) // _PAIRS))
    found = [cdist(centers[block], points, "sqeuclidean").argmin(axis=1) for block in blocks]
    return candidates[np.concatenate(found)]


def _number_by_first_ball(groups: Array) -> Array:
    _, firsts, places = np.unique(groups, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(firsts))[places].astype(np.int32)
