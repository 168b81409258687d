"""Telling noise from clusters, and keeping it out of the hierarchy.

As in HDBSCAN, a row is noise if it lies about as thinly as the saddle between its cluster and the
next. The clusters for this are those of the automatic count, so a re-cut leaves the noise as it is.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.stats import group_medians, weighted_quantile
from .._base.types import Array, Balls, Graph, Surroundings
from .._kernels.rows import frozen, pair_squares
from .._refinement.search import Index, make_codebook
from .saddles import ball_scales, find_saddles

_BELOW_SADDLE = 1.5  # in spreads of the scale within clusters
_SPREADS = 2.5, 8.0  # the least and the most by which a limit exceeds its cluster's median scale
_CHANCE = 0.15  # the spread of the scale among evenly scattered rows in a plane
_ROW_SPREADS = 4.5, 7.0  # within which 99% of a wide cluster's rows lie, and all of them
_PEAK = 1.0  # by which a peak's scale is below that around it: in a plane, e times as dense
_WEIGHTLESS = 1e-9


def _row_spread(balls: Balls, around: Surroundings) -> float:
    """The standard deviation of the scale among the rows of a ball."""
    variances = (balls.mean_squares - balls.mean_radii**2).clip(0.0)
    variances *= balls.mass / np.maximum(balls.mass - 1, 1)
    squares = balls.mean_squares + around.spreads
    squares[squares == 0.0] = 1.0
    shares = (balls.mean_squares / squares) * (variances / squares)
    return 2.0 * math.sqrt(np.average(shares, weights=balls.mass))


def _even_background(graph: Graph, scales: Array, sizes: Array) -> Array | float:
    """Where most rows lie evenly around dense spots, the scale that rows must be below to count."""
    dense, middle, thin = (weighted_quantile(scales, sizes, share) for share in (0.05, 0.5, 0.75))
    chance = 4 * _CHANCE / graph.dimension
    if middle - dense < _PEAK or thin - middle > chance:
        return math.inf
    in_spots = (scales < (dense + middle) / 2).astype(np.int64)
    if find_saddles(graph, scales, in_spots, sizes).joined[1] > thin + chance:
        return math.inf  # they lie apart from the rest, which is a cluster of its own
    # The background has denser patches by chance, but they lead to no spot.
    limit = middle - max(chance, (middle - dense) / 4)
    is_denser = scales < limit
    links = is_denser[graph.first] & is_denser[graph.second] & (graph.weights > 0.0)
    ends = graph.first[links], graph.second[links]
    patches = connected_components(
        sparse.coo_array((links[links], ends), (len(sizes),) * 2), False
    )[1]
    return np.where(np.isin(patches, patches[in_spots == 1]), limit, -np.inf)


def noise_scores(
    graph: Graph, balls: Balls, around: Surroundings, labels: Array, least_rows: int
) -> Array:
    """For each ball, the outlier score above which its rows are noise.

    A *scale* is the log of a squared distance to the surroundings: high where rows lie thinly.
    """
    sizes, scales = balls.mass, 2.0 * around.log_reach - np.log(graph.unit)
    medians = group_medians(scales, sizes, labels)
    measured = -weighted_quantile(scales - medians[labels], sizes, 0.16)  # on the denser side
    spread, least_spread = max(measured, _CHANCE), 2 * _CHANCE / graph.dimension
    least = medians + _SPREADS[0] * spread
    usual_rows, all_rows = np.multiply(_ROW_SPREADS, _row_spread(balls, around))
    most = medians + max(_SPREADS[1] * max(measured, least_spread), usual_rows)
    saddles = find_saddles(graph, scales, labels, sizes)
    limits = np.clip(saddles.joined - _BELOW_SADDLE * spread, least, most)
    # A thin cluster with no peak of its own is the background of a denser one.
    background = (saddles.joined < medians + spread) & (medians > least[saddles.partners])
    if background.any():  # the surroundings of a small cluster, or of copies, lie outside it
        near = find_saddles(graph, ball_scales(graph), labels, sizes)
        background &= near.joined < near.formed + _PEAK
    limits = np.minimum(limits, np.where(background, limits[saddles.partners], np.inf))
    # The limit is tight, for rows of unseen topics. A ball's own rows may lie a little beyond it.
    with np.errstate(divide="ignore"):
        farthest = np.log((balls.max_radii**2 + around.spreads) / graph.unit) + 1e-5
    is_ordinary = ((limits == most)[labels]) & (farthest < medians[labels] + all_rows)
    limits = np.maximum(limits[labels], np.where(is_ordinary, farthest, -np.inf))
    limits = np.minimum(limits, _even_background(graph, scales, sizes))
    with np.errstate(over="ignore"):
        scores = np.exp((limits + np.log(graph.unit)) / 2.0 - np.log(around.units))
        return np.where(_in_undersized(labels, sizes, least_rows), -1.0, scores).astype(np.float32)


def _in_undersized(labels: Array, sizes: Array, least_rows: int) -> Array:
    """The balls of clusters with too few rows. If most rows are in those, they merge instead."""
    small = (np.bincount(labels, sizes) < least_rows)[labels]
    return np.asarray(small & (2 * sizes[small].sum() < sizes.sum()))


def without_noise(graph: Graph, balls: Balls, is_noise: Array) -> tuple[Graph, Balls]:
    """A graph and balls in which each ball of noise only hangs on the nearest other ball."""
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
    return hung, balls._replace(mass=np.where(is_noise, _WEIGHTLESS, balls.mass))
