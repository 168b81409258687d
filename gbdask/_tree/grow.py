"""The three generators' rules for growing, and the choice between the two pair searches."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._kernels.growth import PAIRS, SIZE, START, Limits, Rule, grow
from .._types import Array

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

    def grow(self, X: Array, start: int, defer_rows: int | None = None) -> tuple[Array, Array]:
        """Grow the node at ``start`` from its rows, in input order. This reorders ``X``.

        Returns its node table, and the (start, size) of the descendants left to the caller.
        """
        rule = Rule(self.leaf_rows, self.ordered_rows, self.split == "sweep", self.limits)
        seed = self.seed if self.split == "2-means" else None
        table, deferred = grow(X, rule, seed, defer_rows or len(X))
        table = table.copy()
        table[:, START] += start
        deferred[:, 0] += start
        return table, deferred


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
