"""Telling noise from clusters, and keeping it out of the hierarchy.

As in HDBSCAN, a row is noise if it lies about as thinly as the saddle between its cluster and the
next. The clusters for this are those of the automatic count, so a re-cut leaves the noise as it is.
"""

from __future__ import annotations

import numpy as np

from .._base.stats import group_medians, weighted_quantile
from .._base.types import Array, Balls, Graph, Surroundings
from .._kernels.rows import frozen, pair_squares
from .._refinement.search import Index, make_codebook
from .saddles import ball_scales, find_saddles

BELOW_SADDLE = 1.5  # in spreads of the scale within clusters
SPREADS = 2.5, 8.0  # the least and the most by which a limit exceeds its cluster's median scale
_LEAST_SPREAD = 0.15
_OWN_PEAK = 1.0  # by the scale of the links
_WEIGHTLESS = 1e-9


def noise_scores(graph: Graph, around: Surroundings, labels: Array, sizes: Array) -> Array:
    """For each ball, the outlier score above which its rows are noise."""
    scales = 2.0 * around.log_reach - np.log(graph.unit)
    medians = group_medians(scales, sizes, labels)
    spread = max(-weighted_quantile(scales - medians[labels], sizes, 0.16), _LEAST_SPREAD)
    least, most = (medians + spreads * spread for spreads in SPREADS)
    saddles = find_saddles(graph, scales, labels, sizes)
    limits = np.clip(saddles.joined - BELOW_SADDLE * spread, least, most)
    # A thin cluster with no peak of its own is the background of a denser one.
    background = (saddles.joined < medians + spread) & (medians > least[saddles.partners])
    if background.any():  # the surroundings of a small cluster, or of copies, lie outside it
        near = find_saddles(graph, ball_scales(graph), labels, sizes)
        background &= near.joined < near.formed + _OWN_PEAK
    limits = np.minimum(limits, np.where(background, limits[saddles.partners], np.inf))
    with np.errstate(over="ignore"):
        scores = np.exp((limits[labels] + np.log(graph.unit)) / 2.0 - np.log(around.units))
        return np.asarray(scores.astype(np.float32))


def in_undersized(labels: Array, sizes: Array, least_rows: int) -> Array:
    """The balls of clusters with too few rows. If most rows are in those, they merge instead."""
    small = (np.bincount(labels, sizes) < least_rows)[labels]
    return np.asarray(small & (2 * sizes[small].sum() < sizes.sum()))


def without_noise(graph: Graph, balls: Balls, is_noise: Array) -> tuple[Graph, Array]:
    """A graph and sizes in which each ball of noise only hangs on the nearest other ball."""
    strays, others = np.flatnonzero(is_noise), np.flatnonzero(~is_noise)
    centers, hosts = np.ascontiguousarray(balls.means), np.arange(len(is_noise), dtype=np.int32)
    hosts[strays] = others[Index.of(make_codebook(centers[others]))(centers[strays])]
    first, second = hosts[graph.first], hosts[graph.second]
    moved = is_noise[graph.first] | is_noise[graph.second]
    with np.errstate(divide="ignore"):
        spans = np.log(pair_squares(frozen(centers), first, second)) - np.log(graph.unit)
    gaps = np.where(moved, np.maximum(graph.gaps, spans), graph.gaps).astype(np.float32)
    kept, none = first != second, np.zeros(len(strays), np.float32)
    hung = graph._replace(
        first=np.append(first[kept], hosts[strays]),
        second=np.append(second[kept], strays.astype(np.int32)),
        weights=np.append((graph.weights * ~moved)[kept], none),
        gaps=np.append(gaps[kept], none + graph.gaps.min()),
        volumes=np.where(is_noise, _WEIGHTLESS, graph.volumes),
    )
    return hung, np.where(is_noise, _WEIGHTLESS, balls.sizes)
