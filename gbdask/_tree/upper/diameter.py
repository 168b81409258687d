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

from ..._kernels.diameter import SLACK, farthest_pair
from ..._kernels.rows import at_least, distances_to, distinct
from ..._types import Array
from .cells import Cells, fit_cells
from .questions import Candidates, Summary, Verdict, collect, pivots_of

# Room for rows that reach farther than any in the summary.
_FLOOR_SHARE = 0.95
_THRESHOLD_SHARE = 0.985


class Pair(NamedTuple):
    squared: float
    a: int
    b: int


def find_pair(X: Array) -> Pair:
    """The farthest pair of rows that are in memory."""
    radii = distances_to(X, X[:: len(X) // 1024 + 1].mean(axis=0, dtype=np.float64))
    a, b, squared, _ = farthest_pair(X, radii, int(radii.argmax()))
    return Pair(squared, a, b)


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
        scan = self.cells.scan(X, rows, self.reach, self.threshold)
        return rows, scan.scores, float(radii.max()), scan.reach

    def examine(self, X: Array, index: Array, quota: int) -> PairFinding:
        rows, scores, radius, reach = self._scan(X)
        return PairFinding(collect(X, index, rows, scores, self.threshold, quota), radius, reach)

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
        rivals = reach + reach.T >= needed
        error = np.max(reach[rivals] - self.reach[rivals], initial=0.0)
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


def guess(known: Summary, attempt: int = 0) -> Verdict:
    """The summary's farthest pair, and the question that would prove it."""
    origin = known.center()
    radii = distances_to(known.rows, origin)
    a, b, squared, _ = farthest_pair(known.rows, radii, int(radii.argmax()))
    pivots, length = pivots_of(known.rows, a, b), math.sqrt(squared)
    floor = max(0.0, _FLOOR_SHARE * (length - float(radii.max())))
    outer = known.rows.take(at_least(radii, floor), axis=0)
    cells = fit_cells(outer, origin, pivots)
    reach = cells.scan(outer, np.arange(len(outer))).reach
    threshold = _THRESHOLD_SHARE * length
    return Verdict(pivots, PairQuestion(pivots, length, cells, floor, reach, threshold, attempt))
