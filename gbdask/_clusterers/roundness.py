"""Are the clusters round, and do they overlap? Then the nearest mean is their best border.

A border between balls is as ragged as the balls are large, and in wide data they are not small.
"""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from .._base.types import Array, Balls, Codebook
from .._model import Model
from .._refinement.regions import with_regions
from .._refinement.search import Index, make_codebook
from .groups import pool
from .matrices import leaving
from .overlooked import WIDE

_ROUND = 1.3  # times the weight of the links that the found borders cut; other shapes give more
_FILLED = 13  # dimensions, or half the columns: round clusters fill more, and curved sheets fewer
_OVERLAP = 0.002  # of the rows: fewer on the wrong side are not worth another pass


def _overlap(balls: Balls, means: Array) -> float:
    """The share of the rows that lie across a straight border from the rest of their ball."""
    near, squares = Index.of(make_codebook(means)).on_threads(balls.means, 2)
    apart = np.linalg.norm(means[near[:, 0]] - means[near[:, 1]], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        margins = (squares[:, 1] - squares[:, 0]) / (2 * apart)
        beyond = ndtr(-margins / np.sqrt(balls.mean_squares / means.shape[1]))
    return float(np.average(np.nan_to_num(beyond), weights=balls.mass))


def straight_borders(model: Model, labels: Array) -> Codebook | None:
    """A codebook that sends each row to the cluster with the nearest mean, if that is better."""
    balls, graph = model.balls, model.graph
    assert graph and model.codebook
    if graph.dimension < min(_FILLED, balls.means.shape[1] / 2):
        return None
    _, means, spreads = pool(labels, balls.mass, balls.means, balls.mean_radii)
    if spreads.max() ** 2 > WIDE * np.median(spreads) ** 2:
        return None  # such as a background of noise, which the nearest mean would share out
    if len(means) < 2 or _overlap(balls, means) < _OVERLAP:
        return None
    codebook = with_regions(model.codebook, means)
    if codebook is None or codebook.regions is None:
        return None
    is_round = leaving(graph, codebook.regions).sum() < _ROUND * leaving(graph, labels).sum()
    return codebook if is_round else None
