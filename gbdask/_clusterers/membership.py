"""How firmly rows belong to their clusters, and which are noise.

Both follow from a row's ball and its outlier score, so that a re-cut needs no input.
"""

from __future__ import annotations

import numpy as np

from .._types import Array, Clustering, Graph, Membership, Surroundings
from .dendrogram import tops

NOISE_SPREADS = 3.0
LEAST_CONTRAST = 1.25


def _medians(values: Array, weights: Array, members: Array) -> Array:
    """For each entry, the weighted median of its group."""
    order = np.lexsort((values, members))
    totals = np.bincount(members, weights)
    places = np.searchsorted(np.cumsum(weights[order]), np.cumsum(totals) - totals / 2)
    return values[order[places]][members]


def _noise_level(thinness: Array, sizes: Array) -> float:
    """Part the balls into a dense and a thin class by Otsu's rule, unless the thin are usual."""
    order = np.argsort(thinness, kind="stable")
    values, weights = thinness[order], sizes[order] / sizes.sum()
    shares = np.cumsum(weights)
    low, high = values[np.searchsorted(shares, [0.16, 0.5])]
    floor = max(NOISE_SPREADS * (high - low), np.log(LEAST_CONTRAST))
    values = np.minimum(values, 3 * floor)  # or far outliers would be the whole thin class
    leads = np.cumsum(weights * (values - weights @ values))[:-1]
    between = leads**2 / np.maximum(shares[:-1] * (1 - shares[:-1]), 1e-300)
    return float(max(floor, values[between.argmax() + 1] if len(between) else 0.0))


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
    units = np.log(around.units)
    reach = np.log(np.maximum(around.scores, 1e-30), dtype=np.float64) + units
    usual = _medians(reach, sizes, members)
    with np.errstate(over="ignore"):
        usual_scores = np.exp(usual - units).astype(np.float32)
        noise_scores = np.exp(usual - units + _noise_level(reach - usual, sizes)).astype(np.float32)
    firmness = np.clip(1.0 - leaks / graph.volumes, 0.0, 1.0).astype(np.float32)
    noise_scores[_undersized(clustering, sizes)] = -1.0
    return Membership(firmness, usual_scores, noise_scores)
