"""GBSC: normalised spectral clustering of the balls (Xie et al.).

The affinity graph's spectrum is the union of its connected parts' spectra, so each part is solved
alone, and is cut into as many clusters as it has eigenvalues among the leading ones. Where there
are more parts than clusters the spectrum has nothing to say, and the nearest parts are joined.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from sklearn.cluster import KMeans
from threadpoolctl import threadpool_limits

from .._base.settings import ClusterSettings
from .._base.types import Array, Balls, Clustering, Evidence
from .affinity import Edges, auto_length, ball_edges, normalized_affinity
from .groups import number_by_first_ball
from .neighbors import nearest, nearest_earlier
from .spectrum import leading_eigenpairs

_AUTO_CLUSTERS = 50  # the most that "auto" considers, unless the graph has more parts
_MINOR_SHARE = 0.05  # of the rows of an average cluster
_LOG_ROOT_RANGE = math.log(1e6)  # what k-means can resolve among the scales of the rows
_RESTARTS = 10


class _Part(NamedTuple):
    """A connected part of the graph, and its leading eigenpairs."""

    members: Array
    log_roots: Array  # of the degrees, at most 0
    values: Array  # of the normalised Laplacian, ascending from 0
    vectors: Array


def cluster(balls: Balls, settings: ClusterSettings) -> Clustering:
    """Cut the graph whose affinities are ``exp(-gap / (2 * sigma**2))``."""
    n = len(balls.sizes)
    sigma = None if settings.sigma == "auto" else settings.sigma
    if n == 1:
        return Clustering(np.zeros(1, np.int32), Evidence(np.ones(1, np.int64), np.zeros(1)), sigma)
    edges = ball_edges(balls)
    length = auto_length(edges, n) if sigma is None else 2 * sigma * sigma
    with threadpool_limits(1):  # eigenvectors and k-means round differently on more threads
        labels, evidence = _cut(balls, edges, length, settings)
    return Clustering(number_by_first_ball(labels), evidence, sigma or math.sqrt(length / 2))


def _cut(
    balls: Balls, edges: Edges, length: float, settings: ClusterSettings
) -> tuple[Array, Evidence]:
    asked = None if settings.n_clusters == "auto" else settings.n_clusters
    matrix, log_degrees = normalized_affinity(edges, len(balls.sizes), length)
    groups = connected_components(matrix, directed=False)[1]
    least_rows = _MINOR_SHARE * balls.sizes.sum() / (asked or 2)
    stray = _strays(groups, balls.sizes, least_rows, asked or 1)
    members = _members(groups, np.flatnonzero(~stray))
    most = _most_clusters(asked, len(members), int(np.count_nonzero(~stray)))
    rng = np.random.default_rng(settings.random_state)
    wanted = max(most + 2 - len(members), 1)
    parts = [_solve(matrix, log_degrees, part, wanted, rng) for part in members]
    evidence = _eigengaps(parts, most)
    count = asked or int(evidence.n_clusters[evidence.scores.argmax()])
    if count < len(parts):
        return _join(balls, edges, groups, balls.sizes / least_rows, count), evidence
    for part, share in zip(parts, _shares(parts, count), strict=True):
        if share > 1:
            groups[part.members] = groups.max() + 1 + _discretize(part, share, settings)
    return _join(balls, edges, groups, 1.0 * ~stray, count), evidence


def _strays(groups: Array, sizes: Array, least_rows: float, count: int) -> Array:
    """Mark the balls of parts too slight to be clusters, unless the count needs them.

    Those are parts of few rows that are a lone ball, or hold less than a typical ball does.
    """
    rows = np.bincount(groups, sizes)
    slight = (np.bincount(groups) == 1) | (rows < np.median(sizes))
    stray = (slight & (rows < least_rows))[groups]
    return stray & (np.count_nonzero(~stray) >= count)


def _members(groups: Array, among: Array) -> list[Array]:
    among = among[np.argsort(groups[among], kind="stable")]
    return np.split(among, np.flatnonzero(np.diff(groups[among])) + 1)


def _most_clusters(asked: int | None, n_parts: int, n_balls: int) -> int:
    """The largest count to give evidence for. Gaps far down the spectrum mean nothing."""
    if asked is None:
        return max(n_parts, min(_AUTO_CLUSTERS, n_balls // 2))
    return min(asked + 5, n_balls)


def _solve(
    matrix: sparse.csr_array,
    log_degrees: Array,
    members: Array,
    count: int,
    rng: np.random.Generator,
) -> _Part:
    log_roots = (log_degrees[members] - log_degrees[members].max()) / 2
    if count == 1 or len(members) == 1:
        return _Part(members, log_roots, np.zeros(1), np.empty((len(members), 0)))
    if len(members) < len(log_degrees):
        matrix = matrix[members][:, members]
    roots = np.exp(np.maximum(log_roots, -300))  # so that their squares are not zero
    values, vectors = leading_eigenpairs(matrix, roots, min(count, len(members)), rng)
    return _Part(members, log_roots, np.append(0.0, np.maximum(1 - values[1:], 1e-16)), vectors)


def _eigengaps(parts: list[_Part], most: int) -> Evidence:
    """Score each count k by the gap above the k-th eigenvalue of the Laplacian.

    The gap is taken between square roots: along a chain of balls those are evenly spaced, whereas
    the plain gaps widen. It is weighted by its size relative to the upper root, which is 1 where
    the graph falls apart. The first eigenvalue is 0 whatever the data, so the first gap scores 0.
    """
    values = np.sort(np.concatenate([part.values for part in parts]))
    # Past its last eigenvalue the graph has only single balls to offer, which are cut at cost 1.
    roots = np.sqrt(np.append(values, max(values[-1], 1.0))[1 : most + 1])
    scores = np.diff(roots) ** 2 / np.where(roots[1:] > 0, roots[1:], 1.0)
    return Evidence(np.arange(1, most + 1), np.append(0.0, scores))


def _shares(parts: list[_Part], count: int) -> Array:
    """Count each part's eigenvalues among the ``count`` smallest of all."""
    owners = np.repeat(np.arange(len(parts)), [len(part.values) for part in parts])
    order = np.argsort(np.concatenate([part.values for part in parts]), kind="stable")
    return np.bincount(owners[order[:count]], minlength=len(parts))


def _discretize(part: _Part, count: int, settings: ClusterSettings) -> Array:
    """Run k-means on the random walk's eigenvectors."""
    if count == len(part.members):
        return np.arange(count)
    vectors = part.vectors[:, :count]
    if part.log_roots.min() >= -_LOG_ROOT_RANGE:
        scales = np.exp(part.log_roots)
    else:  # the degrees differ too much to divide by, so keep just each row's direction
        scales = np.maximum(np.linalg.norm(vectors, axis=1), 1e-150)
    kmeans = KMeans(count, n_init=_RESTARTS, random_state=settings.random_state, copy_x=False)
    return kmeans.fit_predict(vectors / scales[:, None])


def _join(balls: Balls, edges: Edges, groups: Array, weights: Array, count: int) -> Array:
    """Join groups across the smallest gaps until ``count`` are left.

    Groups whose weights add up to less than 1 go first, so that outliers do not use up the count.
    """
    groups = np.unique(groups, return_inverse=True)[1]
    totals = np.bincount(groups, weights)
    if len(totals) == count:
        return groups
    links = _links(balls, edges, groups)
    joined = DisjointSet(range(len(totals)))
    for light_only in (True, False):
        for a, b in links:
            a, b = joined[a], joined[b]
            is_due = not light_only or min(totals[a], totals[b]) < 1
            if a != b and is_due and joined.n_subsets > count:
                joined.merge(a, b)
                totals[joined[a]] = totals[a] + totals[b]
    return np.array([joined[group] for group in range(len(totals))])[groups]


def _links(balls: Balls, edges: Edges, groups: Array) -> list[list[int]]:
    """List pairs of groups that connect them all, nearest first."""
    crossing = groups[edges.first] != groups[edges.second]
    pairs = np.column_stack([groups[edges.first[crossing]], groups[edges.second[crossing]]])
    links = _spanning_forest(pairs, edges.gaps[crossing], groups.max() + 1)
    if len(links) < groups.max():  # the neighbour graph itself is in pieces
        shares = balls.sizes / np.bincount(groups, balls.sizes)[groups]
        means = sparse.csr_array((shares, (groups, np.arange(len(groups))))) @ balls.centers
        # Links to the nearest earlier mean reach every group; the others offer shorter ways.
        distances, others = map(
            np.column_stack, zip(nearest(means, 10), nearest_earlier(means), strict=True)
        )
        own, place = np.nonzero(others >= 0)
        pairs = np.column_stack([own, others[own, place]])
        links += _spanning_forest(pairs, distances[own, place], len(means))
    return links


def _spanning_forest(pairs: Array, lengths: Array, n: int) -> list[list[int]]:
    """Give the pairs of a minimum spanning forest, shortest first."""
    pairs = pairs[np.argsort(lengths, kind="stable")]
    ranks = np.unique(pairs[:, 0] * n + pairs[:, 1], return_index=True)[1]
    graph = sparse.csr_matrix((ranks + 1.0, tuple(pairs[ranks].T)), shape=(n, n))
    return pairs[np.sort(minimum_spanning_tree(graph).data).astype(np.int64) - 1].tolist()
