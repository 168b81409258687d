"""2-means on a node that does not fit in memory: a pass for each seed and for each step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.sums import add_terms
from ..._kernels.two_means import draw_seed, lloyd_step, side_terms
from ..._types import Array
from .questions import Candidates, Summary, Verdict, pivots_of


class SeedFinding(NamedTuple):
    candidates: Candidates

    def merge(self, other: SeedFinding, quota: int) -> SeedFinding:
        return SeedFinding(self.candidates.merge(other.candidates, 1))


class SeedQuestion(NamedTuple):
    """The node has no children yet, so its rows come in input order."""

    chosen: Array  # (0 or 1, columns)
    seed: int
    size: int

    def examine(self, X: Array, positions: Array, quota: int) -> SeedFinding:
        row, score = draw_seed(X, self.chosen, self.seed, self.size)
        return SeedFinding(Candidates(X[[row]], positions[[row]], np.array([score]), score))

    def conclude(self, finding: SeedFinding, size: int, known: Summary) -> Verdict:
        rows, _, scores, _ = finding.candidates
        if scores[0] == 0.0:
            return Verdict(pivots_of(rows, 0, 0), None)
        chosen = np.concatenate([self.chosen, rows])
        if len(chosen) == 1:
            return Verdict(None, self._replace(chosen=chosen))
        return Verdict(None, StepQuestion(chosen, chosen, 1))


class StepFinding(NamedTuple):
    candidates: Candidates  # none: no step needs the summary
    n_right: int
    left: Array
    right: Array

    def merge(self, other: StepFinding, quota: int) -> StepFinding:
        left, right = add_terms(self.left, other.left), add_terms(self.right, other.right)
        return StepFinding(self.candidates, self.n_right + other.n_right, left, right)


class StepQuestion(NamedTuple):
    pivots: Array
    previous: Array
    step: int

    def examine(self, X: Array, positions: Array, quota: int) -> StepFinding:
        none = Candidates(X[:0].copy(), positions[:0].copy(), np.empty(0), np.inf)
        return StepFinding(none, *side_terms(X, self.pivots))

    def conclude(self, finding: StepFinding, size: int, known: Summary) -> Verdict:
        pivots, final = lloyd_step(self.pivots, self.previous, self.step, size, *finding[1:])
        if final:
            return Verdict(pivots, None)
        return Verdict(None, StepQuestion(pivots, self.pivots, self.step + 1))


def begin(n_columns: int, seed: int, size: int) -> Verdict:
    return Verdict(None, SeedQuestion(np.empty((0, n_columns)), seed, size))
