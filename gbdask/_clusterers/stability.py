"""How much of each cluster a fit on slightly other rows would find again.

This is Hennig's cluster-wise stability, with the votes in place of fits on resampled rows.
"""

from __future__ import annotations

import numpy as np

from .._base.types import Array, Graph
from .dendrogram import cut, parents_of, spans, totals
from .matrices import indicators, leaving

_AT_COUNT = 0.25  # a group that the votes have at another count is often split off all the same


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


def _jaccard_at_count(labels: Array, mass: Array, children: Array) -> Array:
    """The same, among as many clusters of the hierarchy as there are labels."""
    theirs, sizes = cut(children, int(labels.max()) + 1), np.bincount(labels, mass)
    shared = (indicators(labels, mass).T @ indicators(theirs)).tocoo()
    either = sizes[shared.row] + np.bincount(theirs, mass)[shared.col] - shared.data
    np.maximum.at(best := np.zeros(len(sizes)), shared.row, shared.data / either)
    return best


def stability(labels: Array, mass: Array, graph: Graph, votes: Array) -> Array:
    """For clusters numbered from 0. ``votes`` has the children of each hierarchy."""
    votes = votes.astype(np.int64)
    anywhere = np.mean([_best_jaccard(labels, mass, vote) for vote in votes], axis=0)
    at_count = np.mean([_jaccard_at_count(labels, mass, vote) for vote in votes], axis=0)
    found = anywhere + _AT_COUNT * (at_count - anywhere)
    # The votes share their balls. Other balls would also move the rows that lie on the borders.
    conductance = np.bincount(labels, leaving(graph, labels)) / np.bincount(labels, graph.volumes)
    return np.asarray(np.clip(found * (1.0 - conductance), 0.0, 1.0))
