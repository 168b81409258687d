"""The three generators' rules for growing, and the choice between the two pair searches."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.growth import PAIRS, SIZE, START, Limits, Rule, grow, make_room
from .._types import Array
from .cells import SEARCH_ROWS, find_pair

XIE_LEAF_ROWS = 7
ALWAYS_EXACT_ROWS = 50_000
PROBE_ROWS = 4096
_PROBE_LEAF_ROWS = 128
_PRUNABLE_SHARE = 0.25


class Grower(NamedTuple):
    """How a run splits its nodes."""

    split: str  # "diameter", "sweep" or "2-means"
    leaf_rows: int
    ordered_rows: int
    seed: int
    limits: Limits = Limits()

    def grow(
        self, X: Array, start: int, defer_rows: int | None = None
    ) -> tuple[Array, list[tuple[int, int]]]:
        """Grow the node at ``start`` from its rows, in input order. This reorders ``X``.

        Returns its node table, and the (start, size) of the descendants left to the caller.
        """
        sweep, seed = self.split == "sweep", self.seed if self.split == "2-means" else None
        rule = Rule(self.leaf_rows, self.ordered_rows, sweep, SEARCH_ROWS, self.limits)
        most_rows, room = defer_rows or len(X), make_room(X)
        tables, deferred, pending = [], [], [(0, len(X), False)]
        while pending:
            first, size, hard = pending.pop()
            rows = X[first : first + size]
            pair = find_pair(rows)[1:] if hard else (-1, -1)
            table, left = grow(rows, rule, seed, pair, most_rows, room)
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


def choose_split(n: int, sample: Array) -> str:
    """Settle ``split="auto"``: the exact pair, unless a probe shows that bounds exclude little.

    The probe grows a few levels on rows picked by index, and counts the pairs compared.
    """
    if n <= ALWAYS_EXACT_ROWS or sample.shape[1] <= 3:
        return "diameter"
    return "diameter" if unpruned_share(sample) <= _PRUNABLE_SHARE else "sweep"


def unpruned_share(sample: Array) -> float:
    """The share of all pairs that the exact search compares, averaged over rows and levels."""
    probe = sample[:: -(-len(sample) // PROBE_ROWS)].copy()
    table, _ = Grower("diameter", _PROBE_LEAF_ROWS, len(probe), 0).grow(probe, 0)
    split = table[table[:, SIZE] > _PROBE_LEAF_ROWS]
    if not len(split):
        return 0.0
    return float(np.sum(split[:, PAIRS] / split[:, SIZE]) / np.sum(split[:, SIZE]))
