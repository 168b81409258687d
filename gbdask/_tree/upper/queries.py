"""What the three kinds of split have in common when they are settled pass by pass."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ..._base.types import Array
from ..._kernels.rows import at_least, distinct
from ..cells import mean_row

WANTED_ROWS = 2048  # of an aggregate's candidates join the summary, if the quota allows


class WeightedRows(NamedTuple):
    """Rows that the client holds, in input order, and how many rows each stands for."""

    rows: Array
    positions: Array
    weights: Array

    def take(self, chosen: Array) -> WeightedRows:
        return WeightedRows(
            self.rows.take(chosen, axis=0), self.positions[chosen], self.weights[chosen]
        )

    def center(self) -> Array:
        return mean_row(self.rows, self.weights)


def join_rows(*parts: WeightedRows) -> WeightedRows:
    """Where a row is in several parts, its weight is that in the first."""
    joined = WeightedRows(*(np.concatenate(column) for column in zip(*parts, strict=True)))
    return joined.take(np.unique(joined.positions, return_index=True)[1])


class Candidates(NamedTuple):
    """The distinct rows with the highest scores, in input order."""

    rows: Array
    positions: Array
    scores: Array
    cutoff: float  # no row that is missing here, repeats aside, scores more

    def best(self, quota: int) -> Candidates:
        """Keep ``quota`` rows at the most; of equal scores, the earliest."""
        if len(self.rows) <= quota:
            return self
        cutoff = np.partition(self.scores, -quota - 1)[-quota - 1]
        keep = self.scores > cutoff
        keep[np.flatnonzero(self.scores == cutoff)[: quota - keep.sum()]] = True
        cutoff = max(self.cutoff, float(cutoff))
        return Candidates(self.rows[keep], self.positions[keep], self.scores[keep], cutoff)

    def merge(self, other: Candidates, quota: int) -> Candidates:
        rows, positions, scores = (np.concatenate(p) for p in zip(self[:3], other[:3], strict=True))
        cutoff = max(self.cutoff, other.cutoff)
        return _collect(rows, positions, np.arange(len(rows)), scores, cutoff).best(quota)


def _collect(X: Array, positions: Array, rows: Array, scores: Array, cutoff: float) -> Candidates:
    order = np.argsort(positions[rows], kind="stable")
    kept = distinct(X, rows := rows[order])
    places = np.searchsorted(positions[rows], positions[kept])
    return Candidates(X.take(kept, axis=0), positions[kept], scores[order[places]], cutoff)


def collect(
    X: Array, positions: Array, rows: Array | None, scores: Array, threshold: float, quota: int
) -> Candidates:
    """The best of ``rows`` (by default, all) whose scores reach the threshold."""
    passing = at_least(scores, threshold)
    chosen = passing if rows is None else rows[passing]
    cutoff = threshold if threshold > 0.0 else -np.inf
    return _collect(X, positions, chosen, scores[passing], cutoff).best(quota)


class Aggregate(Protocol):
    """The answer to a query from some of a node's rows."""

    @property
    def candidates(self) -> Candidates: ...

    def merge(self, other: Any, quota: int) -> Aggregate: ...


class Query(Protocol):
    """What a pass has to find out about a node."""

    def examine(self, X: Array, positions: Array, quota: int) -> Aggregate:
        """Answer for the node's rows in one block. ``positions`` holds their input positions."""

    def conclude(self, aggregate: Any, size: int, known: WeightedRows) -> Split:
        """Weigh the aggregate from all ``size`` rows; ``known`` is its part of the summary."""


class Split(NamedTuple):
    """The best pivots so far, and what is left to ask. Equal pivots mean that all rows are."""

    pivots: Array | None  # (2, columns) float64
    query: Query | None  # None once the pivots are proven


def pivots_of(rows: Array, a: int, b: int) -> Array:
    """Two of some rows in input order, the earlier first."""
    return rows[sorted((a, b))].astype(np.float64)
