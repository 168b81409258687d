"""How much of each cluster a fit on slightly other rows would find again.

This is Hennig's cluster-wise stability, with the votes in place of fits on resampled rows.
"""

from __future__ import annotations

import numpy as np

from .._base.types import Array, Graph
from .dendrogram import parents_of, spans, totals


def _best_jaccard(labels: Array, mass: Array, children: Array) -> Array:
    """Of each cluster with any group of a hierarchy."""
    count, sizes, parents = len(labels), np.bincount(labels, mass), parents_of(children)
    (starts, stops), rows = spans(children), totals(children, mass)
    order = np.argsort(keys := labels.astype(np.int64) * count + starts[:count])
    keys, before = keys[order], np.append(0.0, np.cumsum(mass[order]))
    # A group that holds most of a cluster holds its median ball, so it lies above that one.
    nodes = order[np.searchsorted(before, np.cumsum(sizes) - sizes / 2).clip(1, count) - 1]
    clusters, best = np.arange(len(sizes)), np.zeros(len(sizes))
    while len(clusters):
        first, last = (keys.searchsorted(clusters * count + at[nodes]) for at in (starts, stops))
        shared, own = before[last] - before[first], sizes[clusters]
        best[clusters] = np.maximum(best[clusters], shared / (own + rows[nodes] - shared))
        goes_on = (parents[nodes] != nodes) & (own > best[clusters] * rows[parents[nodes]])
        clusters, nodes = clusters[goes_on], parents[nodes[goes_on]]
    return best


def stability(labels: Array, mass: Array, graph: Graph, votes: Array) -> Array:
    """For clusters numbered from 0. ``votes`` has the children of each hierarchy."""
    found = np.mean([_best_jaccard(labels, mass, vote.astype(np.int64)) for vote in votes], axis=0)
    # The votes share their balls. Other balls would also move the rows that lie on the borders.
    leaving = graph.sums(graph.weights * (labels[graph.first] != labels[graph.second]))
    conductance = np.bincount(labels, leaving) / np.bincount(labels, graph.volumes)
    return np.asarray(np.clip(found * (1.0 - conductance), 0.0, 1.0))
