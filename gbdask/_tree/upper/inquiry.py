"""The questions of one pass, as a worker sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels.rows import group_rows
from ..._types import Array
from ..routing import Router
from .diameter import PairQuestion
from .questions import Finding, Question


class Answers(NamedTuple):
    """What some of the rows have to say."""

    counts: Array  # (exits,) rows that took each
    findings: dict[int, Finding]  # by question, for those that had rows here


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

    def examine(self, X: Array, index: Array) -> Answers:
        rows, origins, counts, ranges = self._by_node(X)
        index = index[origins]
        findings = {}
        for k in np.flatnonzero(ranges[:, 1] > ranges[:, 0]).tolist():
            own = slice(*ranges[k])
            findings[k] = self.questions[k].examine(rows[own], index[own], self.quota)
        return Answers(counts, findings)

    def merge(self, first: Answers, second: Answers) -> Answers:
        findings = dict(first.findings)
        for k, finding in second.findings.items():
            findings[k] = findings[k].merge(finding, self.quota) if k in findings else finding
        return Answers(first.counts + second.counts, findings)

    def route(self, X: Array) -> Array:
        """For exhaustive questions on disjoint nodes: the one that each row contends in, or -1."""
        rows, origins, _, ranges = self._by_node(X)
        groups = np.full(len(X), -1, np.int32)
        for k in np.flatnonzero(ranges[:, 1] > ranges[:, 0]).tolist():
            own, question = slice(*ranges[k]), self.questions[k]
            assert isinstance(question, PairQuestion)
            groups[origins[own][question.contenders(rows[own])]] = k
        return groups
