"""The default clusterer: merge the balls along their links, and cut at a level that lasts.

``docs/clustering.md`` describes the method.
"""

from __future__ import annotations

import numpy as np

from .._base.errors import ParameterError
from .._base.settings import ClusterSettings
from .._base.text import counted
from .._base.types import Array, Balls, Clustering, Evidence, Graph, Hierarchy, Surroundings
from .borders import smooth_borders
from .dendrogram import Merges, cut, heights, merge_balls
from .levels import notable_counts, weigh_counts
from .noise import in_undersized, noise_scores, without_noise
from .saddles import ball_scales, find_saddles

_LEAST_SHOWN = 20
_DOUBTFUL = 0.6  # evidence
_NEAR_MISS = 0.15  # in many dimensions, weak groups score about 0, and a round cloud under -0.6
_FEW_DIMENSIONS = 10
_SMOOTHED = 16  # the most clusters whose borders are smoothed
_BALLS_TO_SMOOTH = 20  # in a cluster; a walk would soon leave a smaller one


def _merge_and_weigh(graph: Graph, sizes: Array, least_rows: int) -> tuple[Merges, Array]:
    merges = merge_balls(graph, sizes, least_rows)
    scores = weigh_counts(merges, heights(merges, graph), graph.dimension)
    # A long cloud falls into lasting slices, but none is a peak. Only in few dimensions can the
    # density be told well enough to insist on one.
    if 0.0 < scores.max() < _DOUBTFUL and graph.dimension < _FEW_DIMENSIONS:
        labels = cut(merges.children, int(scores.argmax()) + 1)
        if find_saddles(graph, ball_scales(graph), labels, sizes).peaks.sum() < 2:
            scores[1:] -= _DOUBTFUL
    elif scores.max() <= 0.0 and graph.dimension >= _FEW_DIMENSIONS:
        scores[1:] += _NEAR_MISS
    return merges, scores


def build_hierarchy(
    graph: Graph, balls: Balls, min_cluster_size: int | None, around: Surroundings | None
) -> Hierarchy:
    """Given the balls' surroundings, noise is found and takes no part."""
    sizes, least_rows = balls.sizes, min_cluster_size or 0
    limits = np.full(len(sizes), np.inf, np.float32)
    if around is not None and len(sizes) > 1:
        merges, scores = _merge_and_weigh(graph, sizes, 0)
        labels = cut(merges.children, int(scores.argmax()) + 1)
        limits = noise_scores(graph, around, labels, sizes)
        limits[in_undersized(labels, sizes, least_rows)] = -1.0
        graph, sizes = without_noise(graph, balls, around.scores > limits)
    merges, scores = _merge_and_weigh(graph, sizes, least_rows)
    with_rows = np.count_nonzero(sizes >= 1)
    scores[with_rows:] = np.minimum(scores[with_rows:], 0.0)  # noise alone is no cluster
    levels, children, costs = notable_counts(scores), merges.children, merges.costs
    smoothed = min(_SMOOTHED, len(scores), len(sizes) // _BALLS_TO_SMOOTH)
    if smoothed > 1 and len(sizes) >= _BALLS_TO_SMOOTH * (scores.argmax() + 1):
        children, costs = smooth_borders(merges, graph, smoothed, least_rows)
    return Hierarchy(children, costs, scores, np.array(levels), limits)


def cut_hierarchy(hierarchy: Hierarchy, settings: ClusterSettings) -> Clustering:
    scores = hierarchy.scores
    count = int(scores.argmax()) + 1 if settings.n_clusters == "auto" else settings.n_clusters
    if count > len(scores):
        raise ParameterError(
            f"With min_cluster_size={settings.min_cluster_size} the rows form "
            f"{counted(len(scores), 'cluster')} at the most, not n_clusters={count}. "
            "Lower one of the two."
        )
    shown = scores[: max(_LEAST_SHOWN, 2 * count, 2 * hierarchy.levels[-1])]
    evidence = Evidence(np.arange(1, len(shown) + 1), shown)
    return Clustering(cut(hierarchy.children, count), evidence, hierarchy=hierarchy)


def nested_levels(hierarchy: Hierarchy | None) -> dict[int, Array]:
    """For each notable count, the cluster one level up that holds each of its clusters."""
    if hierarchy is None:
        return {}
    levels, coarser = {}, np.zeros(len(hierarchy.children) + 1, np.int32)
    for count in hierarchy.levels.tolist():
        labels = cut(hierarchy.children, count)
        levels[count], coarser = coarser[np.unique(labels, return_index=True)[1]], labels
    return levels
