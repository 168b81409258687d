"""Proving the two sweeps of a node that does not fit in memory.

A pass returns the exact sums, the rows far from a guessed centre, and the row farthest from a
guessed first pivot. If both guesses were good, that one pass settles the node.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._kernels.diameter import SLACK
from ..._kernels.rows import distances_to
from ..._kernels.sums import add_terms, exact_terms, mean_of_terms
from .queries import Candidates, Split, WeightedRows, collect, pivots_of

_THRESHOLD_SHARE = 0.97  # room for the error in the guessed centre


class SweepAggregate(NamedTuple):
    candidates: Candidates  # for the first pivot
    second: Candidates
    terms: Array

    def merge(self, other: SweepAggregate, quota: int) -> SweepAggregate:
        return SweepAggregate(
            self.candidates.merge(other.candidates, quota),
            self.second.merge(other.second, 1),
            add_terms(self.terms, other.terms),
        )


class SweepQuery(NamedTuple):
    center: Array
    threshold: float
    first: Array

    def examine(self, X: Array, positions: Array, quota: int) -> SweepAggregate:
        radii, lengths = distances_to(X, self.center), distances_to(X, self.first)
        return SweepAggregate(
            collect(X, positions, None, radii, self.threshold, quota),
            collect(X, positions, None, lengths, float(lengths.max()), 1),
            exact_terms(X),
        )

    def conclude(self, aggregate: SweepAggregate, size: int, known: WeightedRows) -> Split:
        candidates, second, terms = aggregate
        if second.scores[0] == 0.0:
            return Split(pivots_of(second.rows, 0, 0), None)
        center = mean_of_terms(terms, size)[0]
        radii = distances_to(candidates.rows, center)
        a = int(radii.argmax())
        error = float(np.linalg.norm(center - self.center))
        certain = error == 0.0 or candidates.cutoff + error < radii[a] * SLACK
        if certain and np.array_equal(candidates.rows[a], self.first):
            pair = np.stack([candidates.rows[a], second.rows[0]]).astype(np.float64)
            return Split(
                pair if candidates.positions[a] < second.positions[0] else pair[::-1], None
            )
        return _ask(known, center, candidates.rows[a], float(radii[a]) * SLACK)


def _ask(known: WeightedRows, center: Array, first: Array, threshold: float) -> Split:
    lengths = distances_to(known.rows, first)
    pivots = pivots_of(known.rows, int(lengths.argmin()), int(lengths.argmax()))
    return Split(pivots, SweepQuery(center, threshold, first))


def guess(known: WeightedRows) -> Split:
    """The summary's two sweeps, and the query that would prove them."""
    center = known.center()
    radii = distances_to(known.rows, center)
    a = int(radii.argmax())
    return _ask(known, center, known.rows[a], _THRESHOLD_SHARE * float(radii[a]))
