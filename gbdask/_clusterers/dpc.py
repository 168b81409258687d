"""GBDPC: density peaks among the balls (Cheng et al.)."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.settings import ClusterSettings
from .._base.types import Array, Balls, Clustering, Evidence
from .neighbors import nearest_earlier

_ZERO_EXPONENT = -(1 << 20)  # below that of any product of a few floats


class _Wide(NamedTuple):
    """Numbers ``fractions * 2**exponents``, which round like floats but have no range to leave."""

    fractions: Array
    exponents: Array

    def relative(self) -> Array:
        """Give the numbers over the largest of them."""
        values = np.ldexp(self.fractions, self.exponents - self.exponents.max())
        return values / (values.max() or 1.0)


def _wide(values: Array, exponents: Array) -> _Wide:
    fractions, carry = np.frexp(values)
    return _Wide(fractions, np.where(values > 0, exponents + carry, _ZERO_EXPONENT))


class _Graph(NamedTuple):
    """The balls from the densest down. All but ``order`` is indexed by that rank."""

    order: Array
    density: _Wide
    reach: Array
    parents: Array


def cluster(balls: Balls, settings: ClusterSettings) -> Clustering:
    """Make peaks of the largest density * reach; other balls follow their nearest denser ball."""
    graph = _graph(balls)
    fractions, exponents = np.frexp(graph.reach)
    heights = _wide(graph.density.fractions * fractions, graph.density.exponents + exponents)
    # Reach settles ties, so that balls without a radius, all of height 0, give distant peaks.
    ranking = np.lexsort((-graph.reach, -heights.fractions, -heights.exponents))
    evidence = _evidence(heights, graph.reach, ranking, settings)
    if settings.n_clusters == "auto":
        count = int(evidence.n_clusters[evidence.scores.argmax()])
    else:
        count = settings.n_clusters
    labels = np.empty(len(ranking), dtype=np.int32)
    labels[graph.order] = _follow(graph.parents, ranking[:count])
    return Clustering(labels, evidence)


def relative_density(balls: Balls) -> Array:
    """Give each ball's density as a fraction of the greatest."""
    return _density(balls).relative()


def decision_graph(balls: Balls) -> tuple[Array, Array]:
    """Give each ball's relative density and its reach, in ball order."""
    graph = _graph(balls)
    return relative_density(balls), graph.reach[np.argsort(graph.order)]


def _density(balls: Balls) -> _Wide:
    """Size / (max radius^2 * mean radius), or 0 for a zero radius."""
    widest, widest_exponents = np.frexp(balls.max_radii)
    mean, mean_exponents = np.frexp(balls.mean_radii)
    volumes = widest**2 * mean
    values = np.divide(balls.sizes, volumes, out=np.zeros(len(volumes)), where=volumes > 0)
    return _wide(values, -2 * widest_exponents - mean_exponents)


def _graph(balls: Balls) -> _Graph:
    density = _density(balls)
    order = np.lexsort((-density.fractions, -density.exponents))
    reach, parents = nearest_earlier(balls.centers[order])
    reach[0] = reach[1:].max(initial=0.0)
    return _Graph(order, _Wide(density.fractions[order], density.exponents[order]), reach, parents)


def _follow(parents: Array, peaks: Array) -> Array:
    """Label each ball by the peak that its chain of parents ends in. Rank 0 is always a peak."""
    roots = parents.copy()
    roots[peaks] = peaks
    for _ in range(len(roots).bit_length()):
        roots = roots[roots]
    labels = np.empty(len(roots), dtype=np.int32)
    labels[peaks] = np.arange(len(peaks))
    return labels[roots]


def _evidence(heights: _Wide, reach: Array, ranking: Array, settings: ClusterSettings) -> Evidence:
    """Score each count k by the gap between the logarithms of the k-th height and the next.

    Among heights with a power-law tail and no peaks that gap shrinks as 1 / k, so it is multiplied
    by k. The densest ball's reach is a convention, so the first gap scores 0.
    """
    if heights.fractions.any():
        ranking = ranking[heights.fractions[ranking] > 0]
        logs = np.log(heights.fractions[ranking])
        logs += (heights.exponents[ranking] - heights.exponents.max()) * math.log(2)
    else:
        logs = np.log(reach[ranking][reach[ranking] > 0])
    # The lowest heights also lie far apart, which says nothing about peaks.
    most = min(len(logs) // 2, max(10, 2 * math.isqrt(len(logs))))
    if settings.n_clusters != "auto":
        most = max(most, settings.n_clusters)
    most = max(most, 1)
    scores = np.zeros(most)
    gaps = (logs[:-1] - logs[1:])[:most]
    scores[1 : len(gaps)] = gaps[1:]
    counts = np.arange(1, most + 1)
    return Evidence(counts, scores * counts)
