"""Steady clusters from unsteady hierarchies: resample the links, merge again, and take a vote.

A single hierarchy hangs on its first merges, which any change of the rows upsets.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from .._base.parallel import thread_map
from .._base.stats import uniform
from .._base.types import Array, Graph
from .dendrogram import Merges, cut, merge_balls
from .evidence import weigh_counts
from .groups import number_by_first_ball
from .matrices import indicators, link_matrix

_VOTES = 12  # more take longer, and are hardly steadier
_DRAWN = 8  # links that a ball keeps in a vote: enough to find borders, few enough to differ
_STEPS = 6  # of the random walk; a longer one would leave a small cluster


def _spanning_links(graph: Graph) -> Array:
    count, order = len(graph.volumes), np.argsort(graph.gaps, kind="stable")
    pairs = graph.first[order].astype(np.int64) * count + graph.second[order]
    pairs, ranks = np.unique(pairs, return_index=True)  # two balls may be linked twice
    tree = minimum_spanning_tree(
        sparse.coo_array((ranks + 1.0, divmod(pairs, count)), (count,) * 2)
    )
    return order[tree.data.astype(np.int64) - 1]


def grow_votes(graph: Graph, mass: Array, least_rows: int = 0) -> list[Merges]:
    """Each has a few of the links, drawn by weight and scaled up to stand for the rest.

    If the first few are of one mind on every ball, no more are grown.
    """
    leaving = graph.sums(graph.weights)
    staying = np.maximum(graph.volumes - leaving, 0.0)
    quanta = np.minimum(leaving[graph.first], leaving[graph.second]) / _DRAWN
    # The shortest links that hold the graph together are always kept.
    quanta[_spanning_links(graph)] = 0.0

    def grow(vote: int) -> Merges:
        luck = uniform(np.arange(vote, _VOTES * len(quanta), _VOTES))
        kept = np.flatnonzero(luck * quanta <= graph.weights)
        first, second, gaps = graph.first[kept], graph.second[kept], graph.gaps[kept]
        weights = np.maximum(graph.weights[kept], quanta[kept], dtype=np.float32)
        drawn = graph._replace(first=first, second=second, gaps=gaps, weights=weights)
        volumes = staying + drawn.sums(weights)
        drawn = drawn._replace(volumes=np.where(volumes > 0.0, volumes, graph.volumes))
        return merge_balls(drawn, mass, least_rows)

    votes = thread_map(grow, range(_VOTES // 3))
    best = int(weigh_counts(votes[0], graph).argmax()) + 1
    first, *others = (cut(vote.children, best) for vote in votes)
    if best > 1 and all(np.array_equal(first, labels) for labels in others):
        return votes
    return votes + thread_map(grow, range(len(votes), _VOTES))


def _largest(matrix: sparse.csr_array, otherwise: Array) -> Array:
    """The column of each row's largest stored entry."""
    filled, columns = np.flatnonzero(lengths := np.diff(matrix.indptr)), otherwise.copy()
    values = np.maximum.reduceat(matrix.data, matrix.indptr[filled]).repeat(lengths[filled])
    winners = np.where(matrix.data == values, matrix.indices, matrix.shape[1])
    columns[filled] = np.minimum.reduceat(winners, matrix.indptr[filled])
    return columns


def elect(votes: list[Merges], count: int, graph: Graph) -> Array:
    """Take the cut that is most like the others, let them all vote on each ball, and smooth."""
    mass = votes[0].rows[: len(graph.volumes)]
    cuts = [cut(vote.children, count) for vote in votes]
    ballots = sparse.hstack([indicators(labels) for labels in cuts], format="csr")
    shared = (ballots.T @ sparse.diags_array(mass) @ ballots).tocoo()
    sizes = shared.diagonal()
    jaccard = shared.data / (sizes[shared.row] + sizes[shared.col] - shared.data)
    labels = cuts[np.bincount(shared.row // count, shared.data * jaccard).argmax()]
    for _ in range(2):  # steps of k-means on the ballots
        means = indicators(labels, mass / np.bincount(labels, mass)[labels]).T.tocsr() @ ballots
        nearness = ballots @ means.T
        nearness.data = 2.0 * nearness.data - (means * means).sum(axis=1)[nearness.indices]
        labels = number_by_first_ball(_largest(nearness, labels))
    return _smooth(labels, graph)


def _smooth(labels: Array, graph: Graph) -> Array:
    """Move each ball to the cluster in which a short random walk from it ends most often.

    That is set against how often walks from the cluster's own balls end there, or large clusters
    would swallow small ones. A cluster that would still lose half of its rows keeps them.
    """
    volumes, sizes = graph.volumes, np.bincount(labels, graph.volumes)
    staying = sparse.diags_array(np.maximum(volumes - graph.sums(graph.weights), 0.0))
    step = sparse.diags_array(1.0 / volumes) @ (link_matrix(graph) + staying)
    step, ends = step.astype(np.float32).tocsr(), indicators(labels)
    for _ in range(_STEPS):
        ends = step @ ends
        ends.data[ends.data < 0.01] = 0.0  # which keeps the matrix sparse among many clusters
        ends.eliminate_zeros()
    returning = volumes @ (ends * indicators(labels)) / sizes
    ends.data /= np.sqrt(np.where(returning > 0.0, returning, 1.0))[ends.indices]
    wanted = _largest(ends, labels)
    dwindles = 2 * np.bincount(labels, volumes * (wanted == labels)) < sizes
    return np.where(dwindles[labels], labels, wanted)
