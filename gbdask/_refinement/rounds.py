"""One round of refinement: rows choose a centre, and the centres move to their rows' means."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.stats import uniform, weighted_quantile
from .._base.types import Array, Balls, Codebook
from .._kernels.rows import frozen
from .._kernels.walks import paired_squares
from .group_sums import BallSums
from .search import Index, make_codebook

ROUNDS, MOST_ROUNDS = 3, 8
SAMPLED_PER_LEAF = 24  # the rounds use about this many rows for each full leaf
_MISSABLE = 10  # sampled rows that a ball should have; it has none once in 20,000 times
_TELLING_ROWS = 4  # fewer sampled ones say little of a ball's size and width
_JUDGED_ROWS, _JUDGED_BALLS = 16, 20
_ALIKE = 1.04  # the 30th percentile of the balls' variances over the 10th
_DISSOLVING = 0.01  # of the centres, gone in one round


class Centers(NamedTuple):
    """The centres between two rounds."""

    balls: Array  # the ball of the tree that each began as
    points: Array
    counts: Array  # the sampled rows of which each is the mean; 0 until it has moved
    squares: Array  # the mean squared distance from those to it
    usual_square: float  # the median of that, over rows

    @classmethod
    def of(cls, balls: Balls) -> Centers:
        usual = weighted_quantile(balls.mean_radii, balls.sizes, 0.5) ** 2
        none = np.zeros_like(balls.sizes)
        return cls(np.arange(len(none)), balls.centers, none, balls.mean_radii**2, usual)

    def codebook(self) -> Codebook:
        return make_codebook(self.points, self.usual_square)

    def only(self, kept: Array) -> Centers:
        return Centers._make([*(values[kept] for values in self[:4]), self.usual_square])

    def with_more(self, points: Array, balls: Array) -> Centers:
        """Of which no sampled row is known."""
        none = np.zeros(len(balls), np.int64)
        pairs = zip(self[:4], (balls, points, none, none), strict=True)
        return Centers._make([*(np.concatenate(pair) for pair in pairs), self.usual_square])

    def as_balls(self, start: Balls, n_rows: int) -> Balls:
        """An estimate for so many rows. Where the sample has few, the ball that it began as."""
        old, counts = Balls(*(values[self.balls] for values in start)), self.counts
        is_seen = counts >= _TELLING_ROWS
        shares = np.where(is_seen, counts / (counts.sum() or 1), old.sizes / start.sizes.sum())
        unbiased = np.sqrt(self.squares * counts / np.maximum(counts - 1, 1))
        radii = np.where(is_seen, unbiased, old.mean_radii)
        sizes = np.ceil(shares * n_rows).astype(np.int64)
        return Balls(old.nodes, sizes, self.points, radii, old.max_radii, old.abnormal)

    def moved(self, sums: BallSums, tree_sizes: Array) -> Centers:
        """A centre that no row chose goes, unless the sample may have missed its ball's rows."""
        counts = sums.rows.counts
        share = counts.sum() / tree_sizes.sum()
        missed = (share < 1.0) & (self.counts == 0) & (share * tree_sizes[self.balls] < _MISSABLE)
        kept = (counts > 0) | missed
        points, counts, former = (
            sums.mean_rows(self.points, kept),
            counts[kept],
            np.flatnonzero(kept),
        )
        points[counts == 0] = self.points[former[counts == 0]]
        shifts = paired_squares(frozen(points), self.points, former.astype(np.int32))
        squares = np.maximum(sums.means(sums.squares, kept)[:, 0] - shifts, 0.0)
        usual = weighted_quantile(squares, counts, 0.5)
        return Centers(self.balls[kept], points, counts, squares, usual)

    def doubled(self) -> Array:
        """The centres that seem to hold two groups, the widest first.

        In wide data the balls of single groups are all about as wide, so these stand out.
        """
        full = np.flatnonzero(self.counts >= _JUDGED_ROWS)
        if len(full) < _JUDGED_BALLS:
            return full[:0]
        variances = self.squares[full] * self.counts[full] / (self.counts[full] - 1)
        low, high = np.quantile(variances, [0.1, 0.3])
        limit = max(1.1 * high, high + 8.0 * (high - low)) if high < _ALIKE * low else np.inf
        order = np.argsort(-variances, kind="stable")
        return full[order[variances[order] > limit]]

    def halved(self, chosen: Array) -> Centers:
        """Two centres a little apart for each. Any direction will do, as the rounds turn it."""
        copies, d = np.ones(len(self.balls), np.int64), self.points.shape[1]
        copies[chosen] = 2
        balls, points, counts, squares = (column.repeat(copies, axis=0) for column in self[:4])
        firsts = (np.cumsum(copies) - copies)[chosen]
        shifts = uniform(np.arange(len(chosen) * d)).reshape(-1, d) - 0.5
        shifts *= np.sqrt(squares[firsts, None] / d) / 4
        for places, sign in ((firsts, 1.0), (firsts + 1, -1.0)):
            points[places], counts[places] = points[places] + sign * shifts, 0
        return Centers(balls, points, counts, squares, self.usual_square)


def settle_centers(balls: Balls, measure: Callable[[Centers], BallSums]) -> Centers:
    """Balls that mixed several groups dissolve, and make room to halve those that hold two."""

    def settled(centers: Centers) -> Centers:
        for done in range(1, MOST_ROUNDS + 1):
            before, centers = len(centers.balls), centers.moved(measure(centers), balls.sizes)
            if done >= ROUNDS and len(centers.balls) >= (1.0 - _DISSOLVING) * before:
                break
        return centers

    centers = settled(Centers.of(balls))
    doubled = centers.doubled()[: len(balls.sizes) - len(centers.balls)]
    return settled(centers.halved(doubled)) if len(doubled) else centers


def choose(X: Array, index: Index, counts: Array) -> tuple[Array, Array]:
    """Each row's centre, and its squared distance: the better of its nearest two.

    A centre leans towards the rows that it is the mean of. In wide data that alone holds a few
    strangers together for good, so the choice allows for it, by Hartigan's rule.
    """
    (first, second), (near, far) = (found.T for found in index.nearest(X, 2, counts))
    own, other = counts[first], counts[second]
    with np.errstate(invalid="ignore"):
        moves = (
            (own > 1) & (other > 0) & (far * (other / (other + 1)) * (1 - 1 / own.clip(1)) < near)
        )
    return np.where(moves, second, first), np.where(moves, far, near)
