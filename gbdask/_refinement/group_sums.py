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

    def padded(self, count: int) -> GroupSums:
        """With empty groups, up to this many."""
        more = (0, count - len(self.counts))
        totals = np.pad(self.totals, (more, (0, 0)))
        return self._replace(counts=np.pad(self.counts, more), totals=totals)

    def rounded(self) -> Array:
        adder = Adder(self.totals.copy())
        adder.add(self.errors, self.owners)
        return adder.rounded()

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
    """Of the rows that chose each centre. More rows can be added, in any order.

    With ``weights``, each term is multiplied by its row's mass, and a row is taken from its centre,
    so that the mean of equal rows comes to be that row.
    """

    rows: GroupSums
    radii: GroupSums  # their distances to it
    squares: GroupSums  # of those
    largest: Array
    weights: GroupSums | None = None  # the masses, and the weights as they were given

    def merge(self, other: BallSums) -> BallSums:
        sums = (own.merge(more) for own, more in zip(self[:3], other[:3], strict=True))
        weights = self.weights and other.weights and self.weights.merge(other.weights)
        return BallSums._make([*sums, np.maximum(self.largest, other.largest), weights])

    def padded(self, count: int) -> BallSums:
        largest = np.pad(self.largest, (0, count - len(self.largest)))
        weights = self.weights and self.weights.padded(count)
        return BallSums._make([*(sums.padded(count) for sums in self[:3]), largest, weights])

    def means(self, sums: GroupSums, kept: Array | None = None) -> Array:
        """Of one of its fields. Only empty balls may go."""
        means = sums.means(kept)
        if self.weights is not None:
            mass = self.weights.means(kept)[:, :1]
            means /= np.where(mass > 0.0, mass, 1.0)
        return means

    def mean_rows(self, centers: Array, kept: Array | None = None) -> Array:
        means = self.means(self.rows, kept)
        if self.weights is not None:
            means += centers if kept is None else centers[kept]
        return means

    def as_balls(self, nodes: Array, centers: Array, unit: float | None = None) -> Balls:
        """Of these rows alone. None has a mass under 1."""
        none = np.zeros(len(nodes))
        balls = self.added_to(
            Balls(nodes, none.astype(np.int64), centers, none, none, none > 0), unit
        )
        return balls._replace(mass=np.maximum(balls.mass, 1.0))

    def added_to(self, balls: Balls, unit: float | None = None) -> Balls:
        """The balls with these rows as well. Their centres stay, so all else can be added up.

        Rows that came without weights have the weight ``unit``.
        """
        counts = self.rows.counts
        more, weights = self.weights.rounded().T if self.weights else (counts, counts * (unit or 1))
        mass, both = balls.mass + more, np.flatnonzero(balls.mass * more)

        def pooled(old: Array, means: Array) -> Array:
            before = old.reshape(len(old), -1)
            means[more == 0] = before[more == 0]
            means[both] += (before[both] - means[both]) * (balls.mass[both] / mass[both])[:, None]
            return means.reshape(old.shape)

        return balls._replace(
            sizes=balls.sizes + counts,
            mass=mass,
            weights=balls.weights + weights,
            means=pooled(balls.means, self.mean_rows(balls.centers)),
            mean_radii=pooled(balls.mean_radii, self.means(self.radii)),
            mean_squares=pooled(balls.mean_squares, self.means(self.squares)),
            max_radii=np.maximum(balls.max_radii, self.largest),
        )


class BallAdder:
    """Given a ``unit``, the weight of a mass of 1, all the rows have to come with weights."""

    def __init__(self, centers: Array, unit: float | None = None) -> None:
        self._centers, self._unit, self._largest = centers, unit, np.zeros(len(centers))
        widths = centers.shape[1], 1, 1, *[2] * (unit is not None)
        self._adders = [Adder(np.zeros((len(centers), d))) for d in widths]

    def add(self, X: Array, chosen: Array, squares: Array, weights: Array | None = None) -> None:
        """``squares`` are those of the rows' distances to their ``chosen`` centres."""
        radii, chosen = np.sqrt(squares), np.ascontiguousarray(chosen, np.int32)
        values = [X, radii[:, None], np.ascontiguousarray(squares)[:, None]]
        if weights is not None and self._unit is not None:
            mass, offsets = weights[:, None] / self._unit, self._centers[chosen]
            np.subtract(X, offsets, out=offsets)
            offsets *= mass
            values = [offsets, values[1] * mass, values[2] * mass, np.column_stack([mass, weights])]
            radii *= weights > 0.0
        for adder, own in zip(self._adders, values, strict=True):
            adder.add(own, chosen)
        raise_by_group(radii, frozen(chosen), self._largest)

    def sums(self) -> BallSums:
        rows, radii, squares, *weights = (adder.sums() for adder in self._adders)
        return BallSums(rows, radii, squares, self._largest, *weights)
