"""Join by distance the groups of balls between which the links do not decide."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from .._types import Array
from .merge_graph import Surroundings
from .neighbors import safe_shift

MOST_JOINED = 1000  # groups that ``coarsen`` can take
_SAMPLE = 1500  # balls on which the gaps between groups are measured
_PAIRS = 1 << 22  # distances held at once


def attach(groups: Array, is_cluster: Array, around: Surroundings, centers: Array) -> Array:
    """Give each left-over group, whole, to the cluster that comes nearest to it."""
    left = np.flatnonzero(~is_cluster)
    if not len(left):
        return groups
    gaps = np.where(is_cluster[around.neighbors[left]], around.distances[left], np.inf)
    hosts = around.neighbors[left, gaps.argmin(axis=1)]
    order = np.argsort(gaps.min(axis=1), kind="stable")
    names, firsts = np.unique(groups[left[order]], return_index=True)
    envoys, hosts = left[order[firsts]], hosts[order[firsts]]
    remote = ~is_cluster[hosts]
    hosts[remote] = _nearest_among(centers, envoys[remote], np.flatnonzero(is_cluster))
    joined = groups.copy()
    joined[left] = groups[hosts][np.searchsorted(names, groups[left])]
    return joined


def _nearest_among(centers: Array, seekers: Array, candidates: Array) -> Array:
    if not len(seekers):
        return seekers
    centers = np.ldexp(centers, safe_shift(centers))
    points = centers[candidates]
    blocks = np.array_split(seekers, -(-len(seekers) * len(candidates) // _PAIRS))
    found = [cdist(centers[block], points, "sqeuclidean").argmin(axis=1) for block in blocks]
    return candidates[np.concatenate(found)]


def coarsen(labels: Array, n_clusters: int, centers: Array, sizes: Array) -> Array:
    """Join clusters numbered from 0 by Ward's rule, with the gap between two as their distance."""
    gaps, rows = _squared_gaps(labels, centers), np.bincount(labels, sizes)
    owners = np.arange(len(rows))
    np.fill_diagonal(gaps, np.inf)
    costs = gaps / np.add.outer(1 / rows, 1 / rows)
    for _ in range(len(rows) - n_clusters):
        kept, gone = np.unravel_index(costs.argmin(), costs.shape)
        owners[owners == gone] = kept
        rows[kept] += rows[gone]
        gaps[kept] = gaps[:, kept] = np.minimum(gaps[kept], gaps[gone])
        gaps[gone] = gaps[:, gone] = gaps[kept, kept] = costs[gone] = costs[:, gone] = np.inf
        costs[kept] = costs[:, kept] = gaps[kept] / (1 / rows + 1 / rows[kept])
    return owners[labels]


def _squared_gaps(labels: Array, centers: Array) -> Array:
    """Measure the least distance between every two clusters, on a sample of each."""
    order = np.argsort(labels, kind="stable")
    is_first = np.diff(labels[order], prepend=-1) > 0
    sampled = is_first | (np.arange(len(order)) % -(-len(order) // _SAMPLE) == 0)
    points, starts = centers[order[sampled]], np.flatnonzero(is_first[sampled])
    points = np.ldexp(points, safe_shift(points) - 32)  # room to multiply by a count of rows
    squares = cdist(points, points, "sqeuclidean")
    return np.minimum.reduceat(np.minimum.reduceat(squares, starts), starts, axis=1)
