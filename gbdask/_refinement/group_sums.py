"""Exact sums of the rows in each ball, which cannot depend on how the rows were divided."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._kernels.rows import frozen
from .._kernels.sums import add_by_group, mean_of_terms
from .._types import Array


class GroupSums(NamedTuple):
    """The terms of each group add up, exactly, to its rows."""

    counts: Array  # (groups,) int64
    groups: Array  # (terms,) int32
    terms: Array  # (terms, columns) float64

    def merge(self, other: GroupSums) -> GroupSums:
        adder = Adder(len(self.counts), self.terms.shape[1])
        for part in (self, other):
            adder.add(part.terms, part.groups)
        return adder.sums()._replace(counts=self.counts + other.counts)

    def means(self) -> Array:
        """That of equal rows is that row, and that of no rows is 0."""
        means = np.zeros((len(self.counts), self.terms.shape[1]))
        means[self.groups] = self.terms
        means /= np.maximum(self.counts, 1)[:, None]
        if len(several := np.flatnonzero(np.bincount(self.groups) > 1)):
            chosen, counts = np.isin(self.groups, several), self.counts[several, None]
            adder = Adder(len(several), means.shape[1])
            adder.add(self.terms[chosen], several.searchsorted(self.groups[chosen]))
            rough = adder.rounded() / counts
            upper = rough * (2.0**27 + 1.0)  # halves of 26 bits multiply without rounding
            upper -= upper - rough
            for half in (upper, rough - upper):
                adder.add(half * -counts, np.arange(len(rough)))
            means[several] = rough + adder.rounded() / counts
        return means


class Adder:
    """Each level holds the rounding errors of the one before."""

    def __init__(self, n_groups: int, n_columns: int) -> None:
        self._levels = np.zeros((3, n_groups, n_columns))  # pages never touched take no memory
        self._tallies = np.zeros((n_groups, 2), np.int64)
        self._counts, self._depths = self._tallies.T

    def add(self, X: Array, groups: Array) -> None:
        X, groups, done = frozen(X), frozen(np.ascontiguousarray(groups, np.int32)), 0
        while (done := add_by_group(X, groups, done, self._levels, self._tallies)) < len(X):
            full, self._levels = self._levels, np.zeros((len(self._levels) + 2, *self._shape))
            self._levels[: len(full)] = full

    @property
    def _shape(self) -> tuple[int, ...]:
        return self._levels.shape[1:]

    def sums(self) -> GroupSums:
        levels, groups = np.nonzero(np.arange(len(self._levels))[:, None] < self._depths)
        return GroupSums(self._counts.copy(), groups.astype(np.int32), self._levels[levels, groups])

    def rounded(self) -> Array:
        terms = self._levels[: max(1, self._depths.max())]
        if len(terms) <= 2:  # one addition rounds correctly
            return np.asarray(terms.sum(axis=0))
        return mean_of_terms(terms.reshape(len(terms), -1), 1).reshape(self._shape)
