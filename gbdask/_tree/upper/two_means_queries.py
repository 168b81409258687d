"""2-means on a node that does not fit in memory: a pass for each seed and for each step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._kernels.sums import add_terms
from ..._kernels.two_means import draw_seed, lloyd_step, side_terms
from .queries import Candidates, Split, WeightedRows, pivots_of


class SeedAggregate(NamedTuple):
    candidates: Candidates

    def merge(self, other: SeedAggregate, quota: int) -> SeedAggregate:
        return SeedAggregate(self.candidates.merge(other.candidates, 1))


class SeedQuery(NamedTuple):
    """The node has no children yet, so its rows come in input order."""

    chosen: Array  # (0 or 1, columns)
    seed: int
    size: int

    def examine(self, X: Array, positions: Array, quota: int) -> SeedAggregate:
        row, score = draw_seed(X, self.chosen, self.seed, self.size)
        return SeedAggregate(Candidates(X[[row]], positions[[row]], np.array([score]), score))

    def conclude(self, aggregate: SeedAggregate, size: int, known: WeightedRows) -> Split:
        rows, _, scores, _ = aggregate.candidates
        if scores[0] == 0.0:
            return Split(pivots_of(rows, 0, 0), None)
        chosen = np.concatenate([self.chosen, rows])
        if len(chosen) == 1:
            return Split(None, self._replace(chosen=chosen))
        return Split(None, StepQuery(chosen, chosen, 1))


class StepAggregate(NamedTuple):
    candidates: Candidates  # none: no step needs the summary
    n_right: int
    left: Array
    right: Array

    def merge(self, other: StepAggregate, quota: int) -> StepAggregate:
        left, right = add_terms(self.left, other.left), add_terms(self.right, other.right)
        return StepAggregate(self.candidates, self.n_right + other.n_right, left, right)


class StepQuery(NamedTuple):
    pivots: Array
    previous: Array
    step: int

    def examine(self, X: Array, positions: Array, quota: int) -> StepAggregate:
        none = Candidates(X[:0].copy(), positions[:0].copy(), np.empty(0), np.inf)
        return StepAggregate(none, *side_terms(X, self.pivots))

    def conclude(self, aggregate: StepAggregate, size: int, known: WeightedRows) -> Split:
        pivots, final = lloyd_step(self.pivots, self.previous, self.step, size, *aggregate[1:])
        if final:
            return Split(pivots, None)
        return Split(None, StepQuery(pivots, self.pivots, self.step + 1))


def begin(n_columns: int, seed: int, size: int) -> Split:
    return Split(None, SeedQuery(np.empty((0, n_columns)), seed, size))
