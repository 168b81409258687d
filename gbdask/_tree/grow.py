"""Growing a node's subtree from its rows, for all three generators."""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, wait
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT

from .._base.parallel import thread_pool
from .._base.types import Array, Tree
from .._kernels.growth import SIZE, START, Limits, Means, SplitRule, grow, make_room
from .cells import SEARCH_ROWS, find_pair
from .nodes import assemble

XIE_LEAF_ROWS = 7
_LEAST_TASK_VALUES = 2**15


class Grower(NamedTuple):
    """How a run splits its nodes."""

    split: str  # "diameter", "sweep", "means" or "2-means"
    leaf_rows: int
    ordered_rows: int
    seed: int
    limits: Limits = Limits()
    means_rows: int = 0  # for "means": a larger node below the sampled tree is split by sweeps
    means_stride: int = 1

    def grow(
        self, X: Array, start: int, defer_rows: int | None = None
    ) -> tuple[Array, list[tuple[int, int]]]:
        """Grow the node at ``start`` from its rows, in input order. This reorders ``X``.

        Returns its node table, and the (start, size) of the descendants left to the caller.
        """
        seed = self.seed if self.split == "2-means" else None
        means = Means(self.means_rows, self.means_stride) if self.split == "means" else None
        sweep = self.split == "sweep"
        rule = SplitRule(self.leaf_rows, self.ordered_rows, sweep, SEARCH_ROWS, self.limits)
        most_rows, room = defer_rows or len(X), make_room(X)
        tables, deferred, pending = [], [], [(0, len(X), False)]
        while pending:
            first, size, hard = pending.pop()
            rows = X[first : first + size]
            pair = find_pair(rows)[1:] if hard else (-1, -1)
            searched = pair if self.split in ("diameter", "sweep") else None
            table, left = grow(rows, rule, seed, means, searched, most_rows, room)
            table[:, START] += start + first
            tables.append(table)
            for offset, size, hard in left.tolist():
                if hard:
                    pending.append((first + offset, size, True))
                else:
                    deferred.append((start + first + offset, size))
        return np.concatenate(tables), deferred

    def grow_on_threads(self, X: Array, report: Callable[[int], None] | None = None) -> Tree:
        """The whole tree. A task splits one large node and finishes the small ones that come off.

        ``report`` is told how many rows are done.
        """
        defer_rows = max(len(X) // (16 * CPU_COUNT), _LEAST_TASK_VALUES // X.shape[1], 1)
        with thread_pool() as pool:
            running, tables, done = {pool.submit(self.grow, X, 0, defer_rows)}, [], 0
            while running:
                if report is not None:
                    report(done)
                finished, running = wait(running, return_when=FIRST_COMPLETED)
                for nodes, deferred in (future.result() for future in finished):
                    tables.append(nodes)
                    done += int(nodes[0, SIZE]) - sum(size for _, size in deferred)
                    for start, size in deferred:
                        running.add(pool.submit(self.grow, X[start:][:size], start, defer_rows))
        return assemble(tables)


def leaf_rows(method: str, delta: float | None, n: int) -> int:
    """The most rows that a node can have without being split."""
    if method == "xie":
        return XIE_LEAF_ROWS
    return math.isqrt(n) if delta is None else max(1, int(delta * math.sqrt(n)))
