"""One round of refinement: rows choose a centre, and the centres move to their rows' means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.rows import frozen
from .._kernels.walks import paired_squares
from .._quantiles import weighted_quantile
from .._types import Array, Balls, Codebook
from .group_sums import Adder, GroupSums
from .search import Index, make_codebook

ROUNDS = 3
SAMPLED_PER_LEAF = 24  # the rounds use about this many rows for each full leaf


class Moments(NamedTuple):
    """Of the rows that chose each centre."""

    rows: GroupSums
    squares: GroupSums  # of their distances to it

    def merge(self, other: Moments) -> Moments:
        return Moments(self.rows.merge(other.rows), self.squares.merge(other.squares))


class MomentAdder:
    def __init__(self, centers: Array) -> None:
        self._rows, self._squares = Adder(*centers.shape), Adder(len(centers), 1)

    def add(self, X: Array, chosen: Array, squares: Array) -> None:
        self._rows.add(X, chosen)
        self._squares.add(np.ascontiguousarray(squares)[:, None], chosen)

    def moments(self) -> Moments:
        return Moments(self._rows.sums(), self._squares.sums())


class Centers(NamedTuple):
    """The centres between two rounds."""

    balls: Array  # the ball of the tree that each began as
    points: Array
    counts: Array  # the sampled rows of which each is the mean; 0 until it has moved
    usual_square: float  # the median squared distance from a row to its centre

    @classmethod
    def of(cls, balls: Balls) -> Centers:
        usual = weighted_quantile(balls.mean_radii, balls.sizes, 0.5) ** 2
        return cls(np.arange(len(balls.sizes)), balls.centers, np.zeros_like(balls.sizes), usual)

    def codebook(self) -> Codebook:
        return make_codebook(self.points, self.usual_square)

    def moved(self, moments: Moments, whole: bool) -> Centers:
        """A centre that lost its rows goes. One that the sample missed stays where it is."""
        counts = moments.rows.counts
        points = moments.rows.means()
        points[counts == 0] = self.points[counts == 0]
        shifts = paired_squares(frozen(points), self.points, np.arange(len(points), dtype=np.int32))
        squares = np.maximum(moments.squares.means()[:, 0] - shifts, 0.0)
        kept = counts > 0 if whole else (counts > 0) | (self.counts == 0)
        usual = weighted_quantile(squares, counts, 0.5)
        return Centers(self.balls[kept], points[kept], counts[kept], usual)


def choose(X: Array, index: Index, counts: Array) -> tuple[Array, Array]:
    """Each row's centre, and its squared distance: the better of its nearest two.

    A centre leans towards the rows that it is the mean of. In wide data that alone holds a few
    strangers together for good, so the choice allows for it, by Hartigan's rule.
    """
    (first, second), (near, far) = (found.T for found in index.nearest(X, 2))
    own, other = counts[first], counts[second]
    with np.errstate(invalid="ignore"):
        moves = (
            (own > 1) & (other > 0) & (far * (other / (other + 1)) * (1 - 1 / own.clip(1)) < near)
        )
    return np.where(moves, second, first), np.where(moves, far, near)
