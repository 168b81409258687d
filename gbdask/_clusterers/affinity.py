"""The graph that GBSC cuts: gaps between balls, and their normalised affinities."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import pdist

from .._base.types import Array, Balls
from .neighbors import nearest, safe_shift

DENSE_BALLS = 3000  # up to here every pair of balls has an edge
_NEIGHBORS = 15
_NEGLIGIBLE = 1e-10  # a normalised affinity below this is no edge
# Limits to the largest gap over the kernel's length. Past them the answer has stopped changing,
# and the affinities would all round to 1, or their logarithms overflow.
_FLATTEST, _STEEPEST = 1e-7, 1e300


class Edges(NamedTuple):
    """Pairs of balls, each listed once, with ``first < second``."""

    first: Array
    second: Array
    distances: Array  # between the centres
    gaps: Array  # the distance less both max radii; negative where balls overlap


def ball_edges(balls: Balls) -> Edges:
    """Link every pair of a few balls, or each of many to those with the nearest centres."""
    n = len(balls.sizes)
    if n <= DENSE_BALLS:
        first, second = np.triu_indices(n, 1)
        shift = safe_shift(balls.centers)
        distances = np.ldexp(pdist(np.ldexp(balls.centers, shift)), -shift)
    else:
        table, others = nearest(balls.centers, _NEIGHBORS)
        own = np.arange(n)[:, None]
        keys = np.minimum(own, others) * n + np.maximum(own, others)
        keys, places = np.unique(keys, return_index=True)
        first, second = np.divmod(keys, n)
        distances = table.ravel()[places]
    gaps = distances - (balls.max_radii[first] + balls.max_radii[second])
    return Edges(first.astype(np.int32), second.astype(np.int32), distances, gaps)


def _least_per_ball(edges: Edges, values: Array, n: int) -> Array:
    least = np.full(n, np.inf)
    np.minimum.at(least, edges.first, values)
    np.minimum.at(least, edges.second, values)
    return least


def auto_length(edges: Edges, n: int) -> float:
    """Choose ``2 * sigma**2``, a length: the median distance from a centre to the next."""
    spacings = _least_per_ball(edges, np.where(edges.distances > 0, edges.distances, np.inf), n)
    spacings = spacings[np.isfinite(spacings)]
    return float(np.median(spacings)) if len(spacings) else float(np.abs(edges.gaps).max()) or 1.0


def normalized_affinity(edges: Edges, n: int, length: float) -> tuple[sparse.csr_array, Array]:
    """Give ``W / sqrt(outer(d, d))`` and ``log(d)``; ``W = exp(-gap / length)`` has row sums d.

    Each row is summed relative to its largest entry, so ``W`` itself is never formed.
    """
    span = float(np.abs(edges.gaps).max()) or 1.0
    steepness = min(max(span / length, _FLATTEST), _STEEPEST) if length else _STEEPEST
    costs = edges.gaps / span * steepness
    least = _least_per_ball(edges, costs, n)
    from_first = np.exp(least[edges.first] - costs)
    from_second = np.exp(least[edges.second] - costs)
    sums = np.bincount(edges.first, from_first, n) + np.bincount(edges.second, from_second, n)
    weights = np.sqrt(from_first / sums[edges.first] * from_second / sums[edges.second])
    kept = weights > _NEGLIGIBLE
    upper = sparse.csr_array((weights[kept], (edges.first[kept], edges.second[kept])), shape=(n, n))
    return upper + upper.T, np.log(sums) - least
