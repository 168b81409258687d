"""The queries of one pass, as a worker sees them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..._kernels.diameter import SLACK
from ..._kernels.rows import at_least, count_within, distances_to, group_rows
from ..routing import Router
from .pair_queries import CloudQuery, PairQuery
from .queries import Aggregate, Query


class PassResult(NamedTuple):
    """What some of the rows have to say."""

    counts: Array  # (exits,) rows that took each
    aggregates: dict[int, Aggregate]  # by query, for those that had rows here

    def merge(self, other: PassResult, quota: int) -> PassResult:
        aggregates = dict(self.aggregates)
        for k, aggregate in other.aggregates.items():
            aggregates[k] = aggregates[k].merge(aggregate, quota) if k in aggregates else aggregate
        return PassResult(self.counts + other.counts, aggregates)


def _blind_radius(query: Query, hub: Array) -> float:
    """Rows nearer than this to the hub cannot matter. On heavy tails, that is nearly all."""
    if not isinstance(query, PairQuery | CloudQuery):
        return 0.0
    return max(0.0, query.floor * SLACK - float(np.linalg.norm(query.origin - hub)))


class QueryPass(NamedTuple):
    """Exits are numbered from left to right, so each node's rows are a range of them."""

    router: Router
    n_exits: int
    queries: list[Query]
    spans: Array  # (queries, 2): the exits below each
    quota: int  # candidates for each

    def _by_node(self, X: Array) -> tuple[Array, Array, Array, Array]:
        rows, offsets, origins = group_rows([(X, self.router.route(X))], self.n_exits, trace=True)
        return rows, origins, np.diff(offsets), offsets[self.spans]

    def examine(self, X: Array, positions: Array) -> PassResult:
        rows, origins, counts, ranges = self._by_node(X)
        positions = positions[origins]
        hub = self.router.forks.hub[0]
        blind = np.array([_blind_radius(query, hub) for query in self.queries])
        radii = distances_to(rows, hub) if self.router.tiers.size and blind.any() else None
        aggregates = {}
        for k in np.flatnonzero(ranges[:, 1] > ranges[:, 0]).tolist():
            own = slice(*ranges[k])
            node_rows, node_positions = rows[own], positions[own]
            if radii is not None and count_within(radii[own], blind[k]) > 0.75 * len(node_rows):
                far = at_least(radii[own], blind[k])
                node_rows, node_positions = node_rows.take(far, axis=0), node_positions[far]
            if len(node_rows):
                aggregates[k] = self.queries[k].examine(node_rows, node_positions, self.quota)
        return PassResult(counts, aggregates)

    @property
    def origins(self) -> list[Array]:
        """For exhaustive queries, a central point of each node."""
        return [q.origin for q in self.queries if isinstance(q, PairQuery)]

    def route(self, X: Array) -> Array:
        """For exhaustive queries on disjoint nodes: the one that each row contends in, or -1."""
        rows, origins, _, ranges = self._by_node(X)
        groups = np.full(len(X), -1, np.int32)
        for k in np.flatnonzero(ranges[:, 1] > ranges[:, 0]).tolist():
            own, query = slice(*ranges[k]), self.queries[k]
            assert isinstance(query, PairQuery)
            groups[origins[own][query.contenders(rows[own])]] = k
        return groups
