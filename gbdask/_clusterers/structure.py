"""Are there clusters at all? The slices of a trajectory or a stretched cloud persist too.

Between real clusters the rows lie more thinly. In few dimensions the links show that, whatever the
shapes. In many, noise hides it from them, and it takes a projection.
"""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array, Balls, Graph
from .groups import members_of
from .matrices import indicators, leaving
from .valleys import SIGNIFICANT, Valleys

_DROP = 1.5  # of the log density: borders seek out the gaps that chance leaves, and find this much
_TRACE = 0.025  # of the links, or of evidence times a drop: no more than a thin curve's slices have
_CURVE = 0.5  # evidence: a thin curve's slices have less, although few links cross between them
_DEEP = 0.8  # of the lower peak: the shapes of two slices can fake a shallower valley
_CORE = 0.3  # of the rows, nearest to the line; the rims of two clusters can hide their valley
_FEW_BALLS = 150  # too few to show a valley, so the evidence alone decides
_ENOUGH_ROWS = 10_000  # for two clusters; more would find valleys between the balls themselves
_BORDERS = 12  # are enough to judge by


def has_structure(graph: Graph, balls: Balls, labels: Array, score: float) -> bool:
    """Whether these clusters, with this evidence, have thinner borders than chance would give."""
    if not labels.any():
        return False
    is_sealed = leaving(graph, labels).sum() < _TRACE * graph.volumes.sum()
    is_plain = score * (_density_drop(graph, balls, labels) - _DROP) > _TRACE
    if (score > 0.0 and (is_plain or len(labels) < _FEW_BALLS)) or (is_sealed and score > _CURVE):
        return True
    found = _valleys(graph, balls, labels, is_thin=is_sealed)
    # With evidence, one clear valley may do. Without, it may lie beside the slices of a cloud.
    return bool((np.sqrt(np.mean(found**2)) if score > 0.0 else np.median(found)) > SIGNIFICANT)


def _density_drop(graph: Graph, balls: Balls, labels: Array) -> float:
    """The log of how much more thinly the rows lie on the borders than within the clusters."""
    crosses = labels[graph.first] != labels[graph.second]
    weights = graph.weights + np.finfo(np.float32).eps  # a bridge has none
    # Light rows are as thin as rows that lie far apart, as on a grid with counts for weights.
    usual = balls.weights.sum() / max(balls.sizes.sum(), 1) or 1.0
    logs = np.log(np.maximum(balls.weights / usual, 1.0) / balls.sizes.clip(1)) / graph.dimension
    gaps = graph.gaps - logs[graph.first] - logs[graph.second]
    between, within = np.average(gaps[crosses], weights=weights[crosses]), graph.widths.mean()
    if not crosses.all():
        within = np.average(gaps[~crosses], weights=weights[~crosses])
    return float(between - within) * graph.dimension / 2


def _valleys(graph: Graph, balls: Balls, labels: Array, is_thin: bool) -> Array:
    """The significance of those between the largest clusters and their closest neighbours.

    A thin curve or sheet piles up where it bends, which fakes any valley but a very deep one.
    """
    variances = np.exp(graph.widths, dtype=float) * graph.unit / 2  # these allow for rounding
    valleys = Valleys(graph, balls.means, variances, balls.mass)
    most_rows = _ENOUGH_ROWS * math.sqrt(2 / (labels.max() + 1))
    largest = np.argsort(-np.bincount(labels, balls.mass), kind="stable")[:_BORDERS]
    groups, members = indicators(labels), members_of(labels)
    touching = (groups.T.tocsr()[largest] @ valleys.links @ groups).toarray()
    touching[np.arange(len(largest)), largest] = -1.0
    pairs = np.unique(np.sort([largest, touching.argmax(axis=1)], axis=0), axis=1).T
    tests = [(1.0 - _DEEP, 1.0)] if is_thin else [(_DEEP, 1.0), (1.0, _CORE)]
    found = [
        max(valleys.significance(members[a], members[b], *test, most_rows) for test in tests)
        for a, b in pairs
    ]
    return np.array(found)
