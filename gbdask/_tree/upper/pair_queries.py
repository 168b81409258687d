"""Proving the exact farthest pair of a node that does not fit in memory.

A pass scores each row by the longest pair that it could form, given the reach that each cell is
expected to have, and returns the top scorers and the true reach. The farthest pair among those
rows is the node's if no row left behind could beat it, even after allowing for the error in the
expected reach.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..._kernels.diameter import SLACK
from ..._kernels.rows import at_least, distances_to, distinct
from ..cells import Cells, find_pair, fit_cells, misfits, reach_error, seeding_rows
from .anchors import Anchors, choose_anchors
from .queries import WANTED_ROWS, Candidates, Split, WeightedRows, collect, pivots_of

# Room for rows that reach farther than any in the summary.
_FLOOR_SHARE = 0.95
_THRESHOLD_SHARE = 0.985
_ROUND_SHARE = 0.55


class PairAggregate(NamedTuple):
    candidates: Candidates
    radius: float  # the largest distance from the origin
    reach: Any  # of the cells; or, with anchors, that of the other rows

    def merge(self, other: PairAggregate, quota: int) -> PairAggregate:
        return PairAggregate(
            self.candidates.merge(other.candidates, quota),
            max(self.radius, other.radius),
            np.maximum(self.reach, other.reach),
        )


class CloudQuery(NamedTuple):
    """Anchors take the place of cells, whose bounds are loose within one cloud."""

    anchors: Anchors
    floor: float
    threshold: float
    attempt: int

    @property
    def origin(self) -> Array:
        return self.anchors.origin

    def examine(self, X: Array, positions: Array, quota: int) -> PairAggregate:
        radii = distances_to(X, self.origin)
        rows = at_least(radii, self.floor)
        scores, rest = self.anchors.score(X, rows, radii)
        candidates = collect(X, positions, rows, scores, self.threshold, quota)
        return PairAggregate(candidates, float(radii.max()), rest)

    def conclude(self, aggregate: PairAggregate, size: int, known: WeightedRows) -> Split:
        candidates, radius, rest = aggregate
        squared, a, b = find_pair(candidates.rows)
        needed = math.sqrt(squared) * SLACK
        error = 0.0 if 2.0 * rest < needed else rest - self.anchors.rest
        floor_holds = self.floor <= 0.0 or self.floor + radius < needed
        if floor_holds and candidates.cutoff + error < needed:
            return Split(pivots_of(candidates.rows, a, b), None)
        return guess(known, self.attempt + 1)


class PairQuery(NamedTuple):
    pivots: Array
    length: float
    cells: Cells
    floor: float  # rows nearer than this to the origin are not scored
    reach: Array  # as expected
    threshold: float
    attempt: int
    exhaustive: bool = False  # too many rows pass to send to the client: see ``contenders``

    @property
    def origin(self) -> Array:
        return self.cells.origin

    def _scan(self, X: Array) -> tuple[Array, Array, float, Array]:
        radii = distances_to(X, self.cells.origin)
        rows = at_least(radii, self.floor)
        radius = float(radii.max())
        scan = self.cells.scan(X, rows, radius, self.reach)
        return rows, scan.scores, radius, scan.reach

    def examine(self, X: Array, positions: Array, quota: int) -> PairAggregate:
        rows, scores, radius, reach = self._scan(X)
        return PairAggregate(
            collect(X, positions, rows, scores, self.threshold, quota), radius, reach
        )

    def contenders(self, X: Array) -> Array:
        """For an exhaustive query, every distinct row that may be in a farthest pair."""
        rows, scores, *_ = self._scan(X)
        return distinct(X, rows[scores >= self.threshold])

    def conclude(self, aggregate: PairAggregate, size: int, known: WeightedRows) -> Split:
        candidates, radius, reach = aggregate
        squared, a, b = find_pair(candidates.rows)
        pivots, length = pivots_of(candidates.rows, a, b), math.sqrt(squared)
        if length < self.length:
            pivots, length = self.pivots, self.length
        needed = length * SLACK
        floor_holds = self.floor <= 0.0 or self.floor + radius < needed
        error = reach_error(self.reach, reach, needed).max(initial=0.0)
        if floor_holds and (candidates.cutoff == -np.inf or candidates.cutoff + error < needed):
            return Split(pivots, None)
        if self.attempt == 0:  # the candidates hold the strays that the cells did not allow for
            return guess(known, attempt=1)
        query = self._replace(
            pivots=pivots,
            length=length,
            floor=min(self.floor, needed * SLACK - radius),
            reach=reach,
            threshold=needed * SLACK,
            attempt=self.attempt + 1,
            exhaustive=floor_holds and (candidates.cutoff >= needed or self.attempt >= 2),
        )
        return Split(pivots, query)


def _threshold(length: float, scores: Array, weights: Array) -> float:
    """Under the length, and lower while few rows pass: they are cheap, and inform later guesses."""
    count = min(len(scores), WANTED_ROWS)
    top = np.argpartition(scores, -count)[-count:]
    top = top[np.argsort(-scores[top])]
    last = top[: 1 + np.searchsorted(np.cumsum(weights[top]), WANTED_ROWS)][-1]
    return min(_THRESHOLD_SHARE * length, float(scores[last]))


def guess(known: WeightedRows, attempt: int = 0) -> Split:
    """The summary's farthest pair, and the query that would prove it."""
    squared, a, b = find_pair(known.rows)
    pivots, length = pivots_of(known.rows, a, b), math.sqrt(squared)
    origin = known.center()
    radii = distances_to(known.rows, origin)
    radius = float(radii.max())
    floor = max(0.0, _FLOOR_SHARE * (length * SLACK - radius))
    outer = at_least(radii, 0.9 * floor)
    # Anchors cost more for each row than cells, so on a far tail they come second.
    round_cloud = floor >= _ROUND_SHARE * radius
    if length > 0.0 and (attempt == 1 or (attempt == 0 and round_cloud)):
        share = known.weights[outer].sum() / max(known.weights.sum(), 1.0)
        if anchors := choose_anchors(known.rows, origin, length, share):
            scores = anchors.score(known.rows, outer, radii)[0]
            threshold = _threshold(length, scores, known.weights[outer])
            return Split(pivots, CloudQuery(anchors, floor, threshold, attempt))
    pool = seeding_rows(known.rows, radii, floor)
    strays = outer[misfits(fit_cells(pool, origin).scan(known.rows, outer, radius))]
    cells = fit_cells(np.concatenate([pool, known.rows[[a, b, *strays]]]), origin)
    reach = cells.reach(known.rows, outer, radius)
    scores = cells.scan(known.rows, outer, radius, reach).scores
    threshold = _threshold(length, scores, known.weights[outer])
    return Split(pivots, PairQuery(pivots, length, cells, floor, reach, threshold, attempt))
