"""The questions of one pass, as a worker sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.diameter import SLACK
from ..._kernels.rows import at_least, count_within, distances_to, group_rows
from ..._types import Array
from ..routing import Router
from .diameter import CloudQuestion, PairQuestion
from .questions import Finding, Question


class Answers(NamedTuple):
    """What some of the rows have to say."""

    counts: Array  # (exits,) rows that took each
    findings: dict[int, Finding]  # by question, for those that had rows here


def _blind_radius(question: Question, hub: Array) -> float:
    """Rows nearer than this to the hub cannot matter. On heavy tails, that is nearly all."""
    if not isinstance(question, PairQuestion | CloudQuestion):
        return 0.0
    return max(0.0, question.floor * SLACK - float(np.linalg.norm(question.origin - hub)))


class Inquiry(NamedTuple):
    """Exits are numbered from left to right, so each node's rows are a range of them."""

    router: Router
    n_exits: int
    questions: list[Question]
    spans: Array  # (questions, 2): the exits below each
    quota: int  # candidates for each

    def _by_node(self, X: Array) -> tuple[Array, Array, Array, Array]:
        rows, offsets, origins = group_rows([(X, self.router.route(X))], self.n_exits, trace=True)
        return rows, origins, np.diff(offsets), offsets[self.spans]

    def examine(self, X: Array, positions: Array) -> Answers:
        rows, origins, counts, ranges = self._by_node(X)
        positions = positions[origins]
        hub = self.router.forks.hub[0]
        blind = np.array([_blind_radius(question, hub) for question in self.questions])
        radii = distances_to(rows, hub) if self.router.tiers.size and blind.any() else None
        findings = {}
        for k in np.flatnonzero(ranges[:, 1] > ranges[:, 0]).tolist():
            own = slice(*ranges[k])
            node_rows, node_positions = rows[own], positions[own]
            if radii is not None and count_within(radii[own], blind[k]) > 0.75 * len(node_rows):
                far = at_least(radii[own], blind[k])
                node_rows, node_positions = node_rows.take(far, axis=0), node_positions[far]
            if len(node_rows):
                findings[k] = self.questions[k].examine(node_rows, node_positions, self.quota)
        return Answers(counts, findings)

    def merge(self, first: Answers, second: Answers) -> Answers:
        findings = dict(first.findings)
        for k, finding in second.findings.items():
            findings[k] = findings[k].merge(finding, self.quota) if k in findings else finding
        return Answers(first.counts + second.counts, findings)

    @property
    def origins(self) -> list[Array]:
        """For exhaustive questions, a central point of each node."""
        return [q.origin for q in self.questions if isinstance(q, PairQuestion)]

    def route(self, X: Array) -> Array:
        """For exhaustive questions on disjoint nodes: the one that each row contends in, or -1."""
        rows, origins, _, ranges = self._by_node(X)
        groups = np.full(len(X), -1, np.int32)
        for k in np.flatnonzero(ranges[:, 1] > ranges[:, 0]).tolist():
            own, question = slice(*ranges[k]), self.questions[k]
            assert isinstance(question, PairQuestion)
            groups[origins[own][question.contenders(rows[own])]] = k
        return groups
