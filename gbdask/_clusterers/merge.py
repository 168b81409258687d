"""The default clusterer: merge neighbouring balls."""

from __future__ import annotations

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from .._settings import ClusterSettings
from .._types import Balls, Clustering, Evidence


def cluster(balls: Balls, settings: ClusterSettings) -> Clustering:
    """Merge the balls by Ward's rule; the evidence is the step in the cost of merging."""
    count = len(balls.sizes)
    if count == 1:
        return Clustering(np.zeros(1, np.int32), Evidence(np.array([1]), np.ones(1)))
    merges = linkage(balls.centers, "ward")
    costs = merges[::-1, 2][:100] + np.finfo(np.float64).tiny
    scores = np.concatenate([[0.0], np.log(costs[:-1]) - np.log(costs[1:])])
    evidence = Evidence(np.arange(1, len(scores) + 1), scores)
    k = int(np.argmax(scores)) + 1 if settings.n_clusters == "auto" else settings.n_clusters
    return Clustering(cut_tree(merges, k).ravel().astype(np.int32), evidence)
