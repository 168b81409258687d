"""The default clusterer: many hierarchies of the balls vote on a count and on its clusters.

``docs/clustering.md`` describes the method.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.errors import ParameterError
from .._base.settings import ClusterSettings
from .._base.text import counted
from .._base.types import Array, Balls, Clustering, Evidence, Graph, Hierarchy, Surroundings
from .consensus import elect, grow_votes
from .dendrogram import Merges, cut, merge_around
from .evidence import best_count, peaks, weigh_counts
from .noise import noise_scores, without_noise
from .overlooked import count_scattered, split_off
from .structure import has_structure

_USUAL_COUNTS = 16  # up to so many, any count has borders that were voted on
_LEAST_SHOWN = 20
_MOST_LEVELS = 5


class _Election(NamedTuple):
    votes: list[Merges]
    scores: Array  # the mean evidence for each count
    doubt: float  # by how much the votes differ on the best
    labels: Array


def _hold_election(graph: Graph, balls: Balls, least_rows: int, given: Array | None) -> _Election:
    """The clusters at the count with the best evidence, or one if the rows have no structure."""
    votes = grow_votes(graph, balls.mass, least_rows)
    most = min(int(np.count_nonzero(balls.mass >= 1)), *(vote.most_clusters for vote in votes))
    every = np.array([weigh_counts(vote, graph)[: max(most, 1)] for vote in votes])
    scores, one = every.mean(axis=0), np.zeros(len(balls.mass), np.int32)
    if most < 2:
        return _Election(votes, scores, 0.0, one)
    doubt = float(every[:, 1 + scores[1:].argmax()].std())
    if given is not None:
        return _Election(votes, scores, doubt, given)
    count = best_count(scores, doubt)
    labels = elect(votes, count, graph)
    if scattered := count_scattered(graph, balls, labels):
        labels = elect(votes, count := count - scattered, graph)
    is_real = has_structure(graph, balls, labels, scores[count - 1])
    return _Election(votes, scores, doubt, labels if is_real else one)


def build_hierarchy(
    graph: Graph,
    balls: Balls,
    min_cluster_size: int | None,
    around: Surroundings | None,
    regions: Array | None = None,
) -> Hierarchy:
    """Given the balls' surroundings, noise is found and takes no part.

    Balls that were made to fit the borders of some ``regions`` have those for their clusters.
    """
    least_rows, limits = min_cluster_size or 0, np.full(len(balls.mass), np.inf, np.float32)
    if around is not None and len(limits) > 1:
        labels = _hold_election(graph, balls, 0, regions).labels
        limits = noise_scores(graph, balls, around, labels, least_rows)
        if (is_noise := around.scores > limits).any():
            (graph, balls), regions = without_noise(graph, balls, is_noise), None
    votes, scores, doubt, labels = _hold_election(graph, balls, least_rows, regions)

    # The hierarchy that is kept is built around the elected clusters, and finer elected parts.
    level = int(labels.max()) + 1
    parts = elect(votes, min(max(_USUAL_COUNTS, 2 * level), len(scores)), graph)
    merges = merge_around(labels, parts, graph, balls.mass, least_rows)
    level = merges.n_given
    if regions is None:
        labels = split_off(graph, balls, merges, least_rows)
        if labels.max() >= level:
            merges = merge_around(labels, parts, graph, balls.mass, least_rows)

    count, most = merges.n_given, merges.most_clusters
    scores = np.pad(scores, (0, max(most - len(scores), 0)), "minimum")[:most]
    alike, levels = np.empty(0, np.int64), [count]
    if level > 1 and len(scores) > 1:
        rivals = 2 + np.flatnonzero(scores[1:] >= scores[1:].max() - doubt)
        # Among many clusters, one more or fewer is no other level.
        alike = rivals[(_USUAL_COUNTS * np.abs(rivals - level) >= level) & (rivals != count)]
        levels += [*alike[:1], *alike[-1:], *peaks(scores)]
    levels = sorted(list(dict.fromkeys(levels))[:_MOST_LEVELS])
    ballots = np.array([vote.children for vote in votes], np.int32)
    return Hierarchy(
        merges.children, merges.costs, scores, np.array(levels), limits, count, alike, ballots
    )


def cut_hierarchy(hierarchy: Hierarchy, settings: ClusterSettings) -> Clustering:
    scores = hierarchy.scores
    count = hierarchy.automatic_count if settings.n_clusters == "auto" else settings.n_clusters
    if count > len(scores):
        raise ParameterError(
            f"With min_cluster_size={settings.min_cluster_size} the hierarchy has "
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
