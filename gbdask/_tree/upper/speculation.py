"""The upper tree while it is part proof and part guess."""

from __future__ import annotations

import itertools
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._base.parallel import thread_map
from ..._base.types import Array, Tree
from ..._kernels.rows import find_sides
from ..grow import Grower
from ..routing import make_router
from . import pair_queries, sweep_queries, two_means_queries
from .queries import WANTED_ROWS, Aggregate, Query, Split, WeightedRows, join_rows
from .query_pass import PassResult, QueryPass

_LEAST_QUOTA = 16
_REMEMBERED_PASSES = 4  # whose candidates stay in the summary, which is so kept bounded


@dataclass(eq=False)
class _Node:
    """What is known of a node, supposing that its ancestors' pivots are right."""

    size: int | None = None
    estimate: float = 0.0
    pivots: Array | None = None
    query: Query | None = None
    aggregate: Aggregate | None = None
    children: tuple[_Node, ...] = ()
    sampled: bool = False  # its pivots are from the sample, and are no guess

    @property
    def exhaustive(self) -> bool:
        return isinstance(self.query, pair_queries.PairQuery) and self.query.exhaustive

    def accept(self, split: Split) -> None:
        """New pivots void all that was known below."""
        pivots, self.query = split
        if pivots is None or np.array_equal(*pivots):
            self.children = ()
        elif self.pivots is None or not np.array_equal(pivots, self.pivots):
            self.children = (_Node(), _Node())
        self.pivots = None if pivots is None else np.ascontiguousarray(pivots)


class UpperTree(NamedTuple):
    """The upper nodes, in pre-order."""

    left: Array
    right: Array
    pivots: Array  # at a leaf of equal rows, that row twice
    uniform: Array  # true at such a leaf
    sizes: Array  # -1 where a leaf is only known to be small enough

    @classmethod
    def of(cls, sampled: Tree) -> UpperTree:
        count = len(sampled.left)
        return cls(
            sampled.left, sampled.right, sampled.pivots, np.zeros(count, bool), np.full(count, -1)
        )


def _root_of(sampled: Tree | None) -> _Node:
    if sampled is None:
        return _Node()
    nodes = [_Node() for _ in sampled.left]
    for k in np.flatnonzero(sampled.left >= 0):
        nodes[k].pivots, nodes[k].sampled = sampled.pivots[k], True
        nodes[k].children = nodes[sampled.left[k]], nodes[sampled.right[k]]
    return nodes[0]


class SpeculativeTree:
    """Call `next_pass`, answer it from all the rows and call `learn`, until there is no pass.

    ``row_weight`` is the number of rows that a sampled row stands for, and ``candidate_rows``
    bounds the rows that one pass sends back. Any ``sampled`` tree is the top of the draft.
    """

    def __init__(
        self,
        summary: WeightedRows,
        row_weight: float,
        n_rows: int,
        grower: Grower,
        subtree_rows: int,
        candidate_rows: int,
        sampled: Tree | None = None,
    ) -> None:
        self._summary, self._row_weight = summary, row_weight
        self._surveyed = summary
        self._recent: deque[list[WeightedRows]] = deque(maxlen=_REMEMBERED_PASSES)
        self._grower = grower
        self._subtree_rows, self._candidate_rows = subtree_rows, candidate_rows
        self._root = _root_of(sampled)
        self._root.size = n_rows
        self._asked: list[_Node] = []
        self._counted: list[tuple[_Node, int, int]] = []
        self._advance()

    def _may_be_large(self, node: _Node) -> bool:
        if node.size is not None:
            return node.size > self._subtree_rows
        doubt = self._row_weight - 1.0  # none, when the sample is the whole input
        return (
            node.estimate + 6 * math.sqrt(node.estimate * doubt) + 20 * doubt > self._subtree_rows
        )

    def _guess(self, node: _Node, known: WeightedRows) -> Split | None:
        if self._grower.split == "2-means":
            if node.size is None:
                return None
            return two_means_queries.begin(known.rows.shape[1], self._grower.seed, node.size)
        if node.size is None and node.estimate < 0.75 * self._subtree_rows:
            return None
        return (
            sweep_queries.guess(known)
            if self._grower.split != "diameter"
            else pair_queries.guess(known)
        )

    def _advance(self) -> None:
        """From the root down: weigh each aggregate, and guess wherever a large node is unsplit."""
        level = [(self._root, self._summary)]
        while level:
            level = list(itertools.chain(*thread_map(lambda pair: self._visit(*pair), level)))

    def _visit(self, node: _Node, known: WeightedRows) -> list[tuple[_Node, WeightedRows]]:
        aggregate, node.aggregate = node.aggregate, None
        if node.sampled:
            return self._divide(node, known)
        if not self._may_be_large(node):
            node.accept(Split(None, None))
        elif aggregate is not None and node.query is not None and node.size is not None:
            node.accept(node.query.conclude(aggregate, node.size, known))
        elif node.pivots is None and node.query is None:
            node.accept(self._guess(node, known) or Split(None, None))
        return self._divide(node, known) if node.children else []

    def _divide(self, node: _Node, known: WeightedRows) -> list[tuple[_Node, WeightedRows]]:
        assert node.pivots is not None
        right = np.empty(len(known.rows), bool)
        find_sides(known.rows, node.pivots, right)
        halves = [known.take(np.flatnonzero(side)) for side in (~right, right)]
        for side, half in enumerate(halves):
            if not len(half.rows):  # a guess needs a row to start from, and a pivot is one
                pivot = node.pivots[[side]].astype(half.rows.dtype)
                halves[side] = WeightedRows(pivot, np.full(1, -1), np.zeros(1))
        for child, half in zip(node.children, halves, strict=True):
            child.estimate = float(half.weights.sum())
        return list(zip(node.children, halves, strict=True))

    def _nodes(self) -> list[tuple[_Node, bool]]:
        """In pre-order, each with whether an ancestor has a query."""
        nodes, pending = [], [(self._root, False)]
        while pending:
            node, doubtful = pending.pop()
            nodes.append((node, doubtful))
            pending += [(c, doubtful or node.query is not None) for c in node.children[::-1]]
        return nodes

    def upper_tree(self) -> UpperTree:
        nodes = [node for node, _ in self._nodes()]
        numbers = {node: k for k, node in enumerate(nodes)}
        links = [[numbers[child] for child in node.children] or [-1, -1] for node in nodes]
        blank = np.zeros((2, self._summary.rows.shape[1]))
        left, right = np.array(links).T.copy()
        return UpperTree(
            left,
            right,
            pivots=np.stack([blank if node.pivots is None else node.pivots for node in nodes]),
            uniform=np.array([node.pivots is not None and not node.children for node in nodes]),
            sizes=np.array([-1 if node.size is None else node.size for node in nodes]),
        )

    def next_pass(self) -> tuple[QueryPass, bool] | None:
        """The next pass and whether it is an exhaustive search, or None once all is proven."""
        nodes = self._nodes()
        asked = [node.query is not None and not node.exhaustive for node, _ in nodes]
        uncounted = [node.size is None and self._may_be_large(node) for node, _ in nodes]
        unsplit = [not node.children for node, _ in nodes]
        if any(asked) or np.any(np.logical_and(uncounted, unsplit)):
            return self._pose(np.array(asked), np.array(uncounted)), False
        stubborn = np.array([node.exhaustive and not doubtful for node, doubtful in nodes])
        return (self._pose(stubborn, stubborn), True) if stubborn.any() else None

    def _pose(self, asked: Array, counted: Array) -> QueryPass:
        nodes = [node for node, _ in self._nodes()]
        left, right, pivots, *_ = self.upper_tree()
        watched = asked | counted
        for k in np.flatnonzero(left >= 0):
            watched[[left[k], right[k]]] |= watched[k]
        exits = watched & (left < 0)
        first: Array = np.cumsum(exits) - exits
        last = first + exits
        for k in np.flatnonzero(left >= 0)[::-1]:
            last[k] = last[right[k]]
        forks = (left >= 0) & (last > first)
        router = make_router(left, right, pivots, forks, np.where(exits, first, -1))
        self._asked = [nodes[k] for k in np.flatnonzero(asked)]
        self._counted = [(nodes[k], first[k], last[k]) for k in np.flatnonzero(watched)]
        queries = [node.query for node in self._asked if node.query is not None]
        quota = max(_LEAST_QUOTA, self._candidate_rows // max(len(queries), 16))
        spans = np.stack([first[asked], last[asked]], axis=1)
        return QueryPass(router, int(exits.sum()), queries, spans, quota)

    def _sizes(self, result: PassResult) -> list[tuple[_Node, int]]:
        before = np.append(0, np.cumsum(result.counts))
        return [(node, int(before[last] - before[first])) for node, first, last in self._counted]

    def agrees_with(self, result: PassResult) -> bool:
        """Whether the answers can have come from the same rows as all that went before."""
        sizes_hold = all(size and node.size in (None, size) for node, size in self._sizes(result))
        return sizes_hold and len(result.aggregates) == len(self._asked)

    def learn(self, result: PassResult) -> None:
        """Take in the answers to the last pass."""
        for node, size in self._sizes(result):
            node.size = size
        found = []
        for k, aggregate in result.aggregates.items():
            self._asked[k].aggregate = aggregate
            rows, positions, *_ = aggregate.candidates.best(WANTED_ROWS)
            found.append(WeightedRows(rows, positions, np.zeros(len(rows))))
        self._recent.append(found)
        self._summary = join_rows(self._surveyed, *itertools.chain(*self._recent))
        self._advance()

    def settle(self, pairs: list[Array]) -> None:
        """Take in the two rows that the last, exhaustive pass found for each of its nodes."""
        for node, rows in zip(self._asked, pairs, strict=True):
            node.accept(Split(rows.astype(np.float64), None))
        self._advance()
