"""How firmly rows belong to their clusters, and which are noise.

Both follow from a row's ball and its outlier score, so that a re-cut needs no input.
"""

from __future__ import annotations

import numpy as np

from .._quantiles import group_medians
from .._types import Array, Clustering, Graph, Membership, Surroundings
from .dendrogram import tops


def _undersized(clustering: Clustering, sizes: Array) -> Array:
    """The balls of groups that would be clusters at this level, but for ``min_cluster_size``."""
    hierarchy, count = clustering.hierarchy, len(sizes)
    if hierarchy is None or len(hierarchy.scores) in (1, count):
        return np.zeros(count, bool)
    labels = np.unique(clustering.labels, return_inverse=True)[1]
    made = np.arange(count - 1) < count - labels.max() - 1
    n_forced = count - len(hierarchy.scores)
    limit = hierarchy.costs[n_forced : max(made.sum(), n_forced + 1)].max()
    apart = np.flatnonzero(hierarchy.costs[:n_forced] > limit)
    rows = sizes.tolist()
    for first, second in hierarchy.children[:n_forced].tolist():
        rows.append(rows[first] + rows[second])
    pairs = hierarchy.children[apart]
    small = pairs[np.arange(len(pairs)), np.take(rows, pairs).argmin(axis=1)]
    done = np.ones(count - 1, bool)
    children = hierarchy.children.copy()
    children[apart] = (pairs.sum(axis=1) - small)[:, None]  # only the larger side goes on
    return tops(children, done) != 2 * count - 2


def weigh_membership(
    clustering: Clustering, graph: Graph, around: Surroundings, sizes: Array
) -> Membership:
    count, members = len(sizes), np.unique(clustering.labels, return_inverse=True)[1]
    leaving = graph.weights * (members[graph.first] != members[graph.second])
    leaks = np.bincount(graph.first, leaving, count) + np.bincount(graph.second, leaving, count)
    usual = group_medians(around.log_reach, sizes, members)[members]
    with np.errstate(over="ignore"):
        usual_scores = np.exp(usual - np.log(around.units)).astype(np.float32)
    firmness = np.clip(1.0 - leaks / graph.volumes, 0.0, 1.0).astype(np.float32)
    noise_scores = np.full(count, np.inf, np.float32)
    if clustering.hierarchy is not None and np.isfinite(clustering.hierarchy.noise_scores).any():
        noise_scores = clustering.hierarchy.noise_scores.copy()
        noise_scores[_undersized(clustering, sizes)] = -1.0
    return Membership(firmness, usual_scores, noise_scores)
