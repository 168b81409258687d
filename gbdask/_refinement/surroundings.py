"""Outlier scores that are relative to a row's own surroundings.

A ball's surroundings are the nearest ``sqrt(n)`` rows, ball by ball. A row's *reach* is its root
mean square distance to its ball's surroundings, and its score is that over their own usual reach.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.stats import weighted_quantile
from .._base.types import Array, Surroundings
from .._kernels.rows import frozen
from .._kernels.walks import paired_squares
from .._tree.assign import as_scores
from .search import Index, Nearest

MOST_BALLS = 64  # in a ball's surroundings
_BULK = 0.95
_TRIED = 16  # balls, before a row counts as outside them all


def survey_surroundings(near: Nearest, sizes: Array, squares: Array) -> Surroundings:
    """``near`` lists each centre's nearest centres, and ``squares`` the mean squared radii."""
    counts = np.where(squares > 0.0, sizes, 1)  # copies of a row are no company for it
    offered = np.where(near.centers >= 0, counts[near.centers], 0)
    wanted = math.isqrt(int(counts.sum())) + 1
    weights = np.clip(wanted - np.cumsum(offered, axis=1) + offered, 0, offered)
    weights = weights / weights.sum(axis=1, keepdims=True)
    spreads = (weights * np.where(weights > 0.0, near.squares + squares[near.centers], 0.0)).sum(1)
    reach = np.sqrt(squares + spreads)
    # Outliers may be many enough to surround each other, so the bulk of the rows sets a limit.
    limit = weighted_quantile(reach, counts, _BULK) or 1.0
    logs = np.log(np.clip(reach / limit, 1e-300, 1e300))
    units = limit * np.exp(np.minimum((weights * logs[near.centers]).sum(axis=1), 0.0))
    units = np.where(reach > 0.0, units, limit)
    return Surroundings(spreads, units, as_scores(reach, units))


class SquaresToCenters(NamedTuple):
    centers: Array

    def __call__(self, X: Array, balls: Array) -> Array:
        return paired_squares(frozen(X), self.centers, balls)


class LocalScorer(NamedTuple):
    surroundings: Surroundings

    def __call__(self, squares: Array, balls: Array) -> Array:
        reach = np.sqrt(squares + self.surroundings.spreads.take(balls))
        return as_scores(reach, self.surroundings.units.take(balls))


class NearestBalls(NamedTuple):
    """Marks the rows that lie in none of their nearest balls."""

    search: Index
    centers: Array
    max_radii: Array

    def _beyond(self, X: Array, balls: Array) -> Array:
        squares = paired_squares(frozen(X), self.centers, np.ascontiguousarray(balls))
        return np.sqrt(squares) > self.max_radii[balls]

    def __call__(self, X: Array, own: Array) -> Array:
        strays = self._beyond(X, own)
        rows = X[strays]
        near = self.search.nearest(rows, _TRIED).centers.T
        strays[strays] = np.all([self._beyond(rows, balls.clip(0)) for balls in near], axis=0)
        return strays
