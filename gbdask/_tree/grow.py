"""Growing a node's subtree from its rows, for all three generators."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.growth import START, Limits, Means, Rule, grow, make_room
from .._types import Array
from .cells import SEARCH_ROWS, find_pair

XIE_LEAF_ROWS = 7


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
        rule = Rule(self.leaf_rows, self.ordered_rows, sweep, SEARCH_ROWS, self.limits)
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


def leaf_rows(method: str, delta: float | None, n: int) -> int:
    """The most rows that a node can have without being split."""
    if method == "xie":
        return XIE_LEAF_ROWS
    return math.isqrt(n) if delta is None else max(1, int(delta * math.sqrt(n)))
