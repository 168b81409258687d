"""Exact sums of the rows in each ball, which cannot depend on how the rows were divided."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Balls
from .._kernels.rows import frozen
from .._kernels.sums import add_by_group, mean_of_terms
from .._kernels.walks import raise_by_group


class GroupSums(NamedTuple):
    """A group's total and its errors, if it has any, add up exactly to its rows."""

    counts: Array  # (groups,) int64
    totals: Array  # (groups, columns) float64
    errors: Array  # (any, columns) float64
    owners: Array  # (any,): the group of each

    def merge(self, other: GroupSums) -> GroupSums:
        """This adds to its own totals."""
        adder = Adder(self.totals)
        adder.add(other.totals, np.arange(len(other.totals)))
        for part in (self, other):
            adder.add(part.errors, part.owners)
        return adder.sums()._replace(counts=self.counts + other.counts)

    def means(self, kept: Array | None = None) -> Array:
        """That of equal rows is that row, and that of no rows is 0. Only empty groups may go."""
        groups = np.arange(len(self.counts)) if kept is None else np.flatnonzero(kept)
        means = self.totals.take(groups, axis=0)
        means /= np.maximum(self.counts[groups], 1)[:, None]
        if len(inexact := np.unique(self.owners)):
            adder, counts = Adder(self.totals[inexact]), self.counts[inexact, None]
            adder.add(self.errors, inexact.searchsorted(self.owners))
            rough = adder.rounded() / counts
            upper = rough * (2.0**27 + 1.0)  # halves of 26 bits multiply without rounding
            upper -= upper - rough
            for half in (upper, rough - upper):
                adder.add(half * -counts, np.arange(len(inexact)))
            means[groups.searchsorted(inexact)] = rough + adder.rounded() / counts
        return means


class Adder:
    """Adds to ``totals``. Each level of errors holds the rounding errors of the one before."""

    def __init__(self, totals: Array) -> None:
        self._totals, self._tallies = totals, np.zeros((len(totals), 2), np.int64)
        self._errors = np.zeros((2, *totals.shape))  # pages never touched take no memory

    def add(self, X: Array, groups: Array) -> None:
        X, groups, done = frozen(X), frozen(np.ascontiguousarray(groups, np.int32)), 0
        while (
            done := add_by_group(X, groups, done, self._totals, self._errors, self._tallies)
        ) < len(X):
            full = self._errors
            self._errors = np.zeros((len(full) + 2, *self._totals.shape))
            self._errors[: len(full)] = full

    def sums(self) -> GroupSums:
        """They share its totals, so it must add no more."""
        counts, depths = self._tallies.T
        levels, owners = np.nonzero(np.arange(len(self._errors))[:, None] < depths)
        return GroupSums(counts.copy(), self._totals, self._errors[levels, owners], owners)

    def rounded(self) -> Array:
        if (depth := self._tallies[:, 1].max()) <= 1:  # one addition rounds correctly
            return np.asarray(self._totals + self._errors[0])
        terms = np.concatenate([self._totals[None], self._errors[:depth]])
        return mean_of_terms(terms.reshape(len(terms), -1), 1).reshape(self._totals.shape)


class BallSums(NamedTuple):
    """Of the rows that chose each centre. More rows can be added, in any order."""

    rows: GroupSums
    radii: GroupSums  # their distances to it
    squares: GroupSums  # of those
    largest: Array

    def merge(self, other: BallSums) -> BallSums:
        sums = (own.merge(more) for own, more in zip(self[:3], other[:3], strict=True))
        return BallSums._make([*sums, np.maximum(self.largest, other.largest)])

    def added_to(self, balls: Balls) -> Balls:
        """The balls with these rows as well. Their centres stay, so all else can be added up."""
        counts = self.rows.counts
        mass, both = balls.mass + counts, np.flatnonzero(balls.mass * counts)

        def pooled(old: Array, sums: GroupSums) -> Array:
            means, before = sums.means(), old.reshape(len(old), -1)
            means[counts == 0] = before[counts == 0]
            means[both] += (before[both] - means[both]) * (balls.mass[both] / mass[both])[:, None]
            return means.reshape(old.shape)

        return balls._replace(
            sizes=balls.sizes + counts,
            mass=mass,
            means=pooled(balls.means, self.rows),
            mean_radii=pooled(balls.mean_radii, self.radii),
            mean_squares=pooled(balls.mean_squares, self.squares),
            max_radii=np.maximum(balls.max_radii, self.largest),
        )


class BallAdder:
    def __init__(self, centers: Array) -> None:
        self._largest = np.zeros(len(centers))
        self._adders = [Adder(np.zeros((len(centers), d))) for d in (centers.shape[1], 1, 1)]

    def add(self, X: Array, chosen: Array, squares: Array) -> None:
        """``squares`` are those of the rows' distances to their ``chosen`` centres."""
        radii, chosen = np.sqrt(squares), np.ascontiguousarray(chosen, np.int32)
        values = X, radii[:, None], np.ascontiguousarray(squares)[:, None]
        for adder, own in zip(self._adders, values, strict=True):
            adder.add(own, chosen)
        raise_by_group(radii, frozen(chosen), self._largest)

    def sums(self) -> BallSums:
        return BallSums._make([*(adder.sums() for adder in self._adders), self._largest])
