"""How firmly rows belong to their clusters, and which are noise.

Both follow from a row's ball and its outlier score, so that a re-cut needs no input.
"""

from __future__ import annotations

import numpy as np

from .._base.stats import group_medians
from .._base.types import Array, Clustering, Graph, Membership, Surroundings
from .consensus import grow_votes
from .matrices import leaving
from .stability import stability


def stability_of_balls(clustering: Clustering, graph: Graph, mass: Array) -> Array:
    """That of each one's cluster. Only the default clusterer has votes to tell it by."""
    if clustering.hierarchy is None:
        return np.full(len(mass), np.nan, np.float32)
    votes, members = (
        clustering.hierarchy.votes,
        np.unique(clustering.labels, return_inverse=True)[1],
    )
    if votes is None:
        votes = np.array([vote.children for vote in grow_votes(graph, mass)])
    return stability(members, mass, graph, votes)[members].astype(np.float32)


def weigh_membership(
    clustering: Clustering, graph: Graph, around: Surroundings, sizes: Array, least_rows: int
) -> Membership:
    count, members = len(sizes), np.unique(clustering.labels, return_inverse=True)[1]
    usual = group_medians(around.log_reach, sizes, members)[members]
    with np.errstate(over="ignore"):
        usual_scores = np.exp(usual - np.log(around.units)).astype(np.float32)
    firmness = np.clip(1.0 - leaving(graph, members) / graph.volumes, 0.0, 1.0).astype(np.float32)
    steady = stability_of_balls(clustering, graph, sizes)
    noise_scores = np.full(count, np.inf, np.float32)
    if clustering.hierarchy is not None:
        # A cluster that is near the least size keeps the rows of its balls, or it might fall below.
        limits = clustering.hierarchy.noise_scores
        is_noise = around.scores > limits
        is_large = np.bincount(members, sizes * ~is_noise)[members] >= 2 * least_rows
        noise_scores = np.where(is_noise | is_large, limits, noise_scores)
    return Membership(firmness, usual_scores, noise_scores, steady)
