"""Proving the exact farthest pair of a node that does not fit in memory.

A pass scores each row by the longest pair that it could form, given the reach that each cell is
expected to have, and returns the top scorers and the true reach. The farthest pair among those
rows is the node's if no row left behind could beat it, even after allowing for the error in the
expected reach.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._kernels.diameter import SLACK
from ..._kernels.rows import at_least, distances_to, distinct
from ..._types import Array
from ..cells import Cells, find_pair, fit_cells, misfits, reach_error, seeding_rows
from .questions import WANTED_ROWS, Candidates, Summary, Verdict, collect, pivots_of

# Room for rows that reach farther than any in the summary.
_FLOOR_SHARE = 0.95
_THRESHOLD_SHARE = 0.985


class PairFinding(NamedTuple):
    candidates: Candidates
    radius: float  # the largest distance from the origin
    reach: Array

    def merge(self, other: PairFinding, quota: int) -> PairFinding:
        return PairFinding(
            self.candidates.merge(other.candidates, quota),
            max(self.radius, other.radius),
            np.maximum(self.reach, other.reach),
        )


class PairQuestion(NamedTuple):
    pivots: Array
    length: float
    cells: Cells
    floor: float  # rows nearer than this to the origin are not scored
    reach: Array  # as expected
    threshold: float
    attempt: int
    exhaustive: bool = False  # too many rows pass to send to the client: see ``contenders``

    def _scan(self, X: Array) -> tuple[Array, Array, float, Array]:
        radii = distances_to(X, self.cells.origin)
        rows = at_least(radii, self.floor)
        radius = float(radii.max())
        scan = self.cells.scan(X, rows, radius, self.reach)
        return rows, scan.scores, radius, scan.reach

    def examine(self, X: Array, positions: Array, quota: int) -> PairFinding:
        rows, scores, radius, reach = self._scan(X)
        return PairFinding(
            collect(X, positions, rows, scores, self.threshold, quota), radius, reach
        )

    def contenders(self, X: Array) -> Array:
        """For an exhaustive question, every distinct row that may be in a farthest pair."""
        rows, scores, *_ = self._scan(X)
        return distinct(X, rows[scores >= self.threshold])

    def conclude(self, finding: PairFinding, size: int, known: Summary) -> Verdict:
        candidates, radius, reach = finding
        squared, a, b = find_pair(candidates.rows)
        pivots, length = pivots_of(candidates.rows, a, b), math.sqrt(squared)
        if length < self.length:
            pivots, length = self.pivots, self.length
        needed = length * SLACK
        floor_holds = self.floor <= 0.0 or self.floor + radius < needed
        error = reach_error(self.reach, reach, needed).max(initial=0.0)
        if floor_holds and (candidates.cutoff == -np.inf or candidates.cutoff + error < needed):
            return Verdict(pivots, None)
        if self.attempt == 0 and length > self.length:
            return guess(known, attempt=1)
        question = self._replace(
            pivots=pivots,
            length=length,
            floor=min(self.floor, needed * SLACK - radius),
            reach=reach,
            threshold=needed * SLACK,
            attempt=self.attempt + 1,
            exhaustive=floor_holds and (candidates.cutoff >= needed or self.attempt >= 2),
        )
        return Verdict(pivots, question)


def _score_of_few(scores: Array, weights: Array) -> float:
    """A score that few of the node's rows reach. They come cheaply, and inform later guesses."""
    count = min(len(scores), WANTED_ROWS)
    top = np.argpartition(scores, -count)[-count:]
    top = top[np.argsort(-scores[top])]
    return float(scores[top[: 1 + np.searchsorted(np.cumsum(weights[top]), WANTED_ROWS)][-1]])


def guess(known: Summary, attempt: int = 0) -> Verdict:
    """The summary's farthest pair, and the question that would prove it."""
    squared, a, b = find_pair(known.rows)
    pivots, length = pivots_of(known.rows, a, b), math.sqrt(squared)
    origin = known.center()
    radii = distances_to(known.rows, origin)
    radius = float(radii.max())
    floor = max(0.0, _FLOOR_SHARE * (length * SLACK - radius))
    outer = at_least(radii, 0.9 * floor)
    pool = seeding_rows(known.rows, radii, floor)
    strays = outer[misfits(fit_cells(pool, origin).scan(known.rows, outer, radius))]
    cells = fit_cells(np.concatenate([pool, known.rows[[a, b, *strays]]]), origin)
    reach = cells.reach(known.rows, outer, radius)
    scores = cells.scan(known.rows, outer, radius, reach).scores
    threshold = min(_THRESHOLD_SHARE * length, _score_of_few(scores, known.weights[outer]))
    return Verdict(pivots, PairQuestion(pivots, length, cells, floor, reach, threshold, attempt))
