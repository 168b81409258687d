"""The default clusterer: merge the balls along their links, and cut at a level that lasts.

``docs/clustering.md`` describes the method.
"""

from __future__ import annotations

import logging

import numpy as np

from .._errors import ParameterError
from .._settings import ClusterSettings
from .._text import NO_STRUCTURE
from .._types import Array, Clustering, Evidence, Graph, Hierarchy
from .borders import smooth_borders
from .dendrogram import cut, heights, merge_balls
from .levels import notable_counts, weigh_counts

_LEAST_SHOWN = 20
_SMOOTHED = 32  # the most clusters whose borders are smoothed
_BALLS_TO_SMOOTH = 20  # in a cluster; a walk would soon leave a smaller one


def build_hierarchy(graph: Graph, sizes: Array, min_cluster_size: int | None) -> Hierarchy:
    least_rows = min_cluster_size or 0
    merges = merge_balls(graph, sizes, least_rows)
    scores = weigh_counts(merges, heights(merges, graph), graph.dimension)
    levels, children, costs = notable_counts(scores), merges.children, merges.costs
    smoothed = min(_SMOOTHED, len(scores), len(sizes) // _BALLS_TO_SMOOTH)
    if smoothed > 1 and len(sizes) >= _BALLS_TO_SMOOTH * levels[-1]:
        children, costs = smooth_borders(merges, graph, smoothed, least_rows)
    return Hierarchy(children, costs, scores, np.array(levels))


def cut_hierarchy(hierarchy: Hierarchy, settings: ClusterSettings) -> Clustering:
    scores = hierarchy.scores
    count = int(scores.argmax()) + 1 if settings.n_clusters == "auto" else settings.n_clusters
    if count > len(scores):
        raise ParameterError(
            f"With min_cluster_size={settings.min_cluster_size} the rows form {len(scores):,} "
            f"clusters at the most, not n_clusters={count}. Lower one of the two."
        )
    if count == 1 and settings.n_clusters == "auto":
        logging.getLogger("gbdask").info(NO_STRUCTURE)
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
