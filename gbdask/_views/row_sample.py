"""A bounded sample of the rows that stands for every ball, drawn in one pass over their labels."""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.parallel import ranges, thread_map
from .._base.stats import uniform
from .._base.types import SKIPPED, Array
from .._inputs.weights import WEIGHTS
from .._storage.row_arrays import RowArrays, RowsInMemory
from .tables import LabelledBalls

SAMPLE_ROWS = 50_000  # and up to two more for each ball
_SHARES = 8  # of the rows, which threads go through side by side

Store = RowArrays | RowsInMemory


class RowSample(NamedTuple):
    """No noise or skipped row is drawn. It does not depend on how the rows are chunked."""

    rows: Array  # row numbers, ascending
    balls: Array  # of each that has a weight
    weights: Array  # the rows, or their weight, that each stands for; 0 if it is only to be shown
    typical: Array  # (balls,) the position of each ball's least outlying row, or -1

    def central(self, balls: Array, most: int) -> Array:
        """The first of these balls that have a typical row."""
        return np.asarray(balls[self.typical[balls] >= 0][:most])


def _quotas(found: LabelledBalls) -> Array:
    """Rows to draw from each ball. Clusters get equal shares, and small ones are taken whole."""
    members = found.members()
    clusters = found.groups()[1] if found.labels is not None else np.zeros(len(members), int)
    sizes = np.bincount(clusters, members)
    ascending, left = np.sort(sizes), np.arange(len(sizes), 0, -1)
    share = np.max((SAMPLE_ROWS - (np.cumsum(ascending) - ascending)) / left)
    rates = np.minimum(share / np.maximum(sizes, 1), 1.0)
    return np.asarray(np.maximum(np.round(members * rates[clusters]), 1))


class _Drawn(NamedTuple):
    rows: Array
    balls: Array
    weights: Array
    least: Array  # each ball's lowest outlier score
    typical: Array  # and the first row that has it


def _draw(stored: Store, chances: Array, is_noisy: bool, chunks: list[tuple[int, int]]) -> _Drawn:
    least, typical = np.full(len(chances), np.inf, np.float32), np.full(len(chances), -1)
    candidates = []
    for start, stop in chunks:
        balls, scores = (stored.read(name, start, stop) for name in ("ball_ids", "outlier_scores"))
        if is_noisy:
            balls = np.where(stored.read("labels", start, stop) == SKIPPED, SKIPPED, balls)
        weights = np.broadcast_to(1.0, len(balls))
        if WEIGHTS in stored.names:
            weights = stored.read(WEIGHTS, start, stop).astype(np.float64)
            balls = np.where(weights > 0.0, balls, SKIPPED)
        at = np.flatnonzero(uniform(np.arange(start, stop)) < chances.take(balls))
        candidates.append((start + at, balls[at], weights[at]))
        at = np.flatnonzero(scores < least.take(balls))
        np.minimum.at(least, balls[at], scores[at])
        at = at[scores[at] == least[balls[at]]]
        improved, first = np.unique(balls[at], return_index=True)
        typical[improved] = start + at[first]
    return _Drawn._make([*map(np.concatenate, zip(*candidates, strict=True)), least, typical])


def draw_sample(stored: Store, found: LabelledBalls, also: Any = ()) -> RowSample:
    """Of each ball, the rows with the lowest hash, and the row with the lowest outlier score.

    The rows with the numbers ``also`` come along, and stand for none.
    """
    quotas, members, chunks = _quotas(found), found.members(), stored.chunks()
    # So many candidates that a ball falls short of its quota less than once in 100,000 times.
    at_hand = members * min(stored.n_rows / found.balls.sizes.sum(), 1.0)  # of a `partial_fit`
    chances = np.append((quotas + 4 * np.sqrt(quotas) + 8) / np.maximum(at_hand, 1), 0.0)
    shares = [chunks[a:b] for a, b in ranges(0, len(chunks), -(-len(chunks) // _SHARES))]
    parts = thread_map(partial(_draw, stored, chances, found.noise_rows is not None), shares)
    rows, balls, weights, least, typical = map(np.concatenate, zip(*parts, strict=True))
    best = least.reshape(len(parts), -1).argmin(axis=0)[:-1]
    typical = typical.reshape(len(parts), -1)[best, np.arange(len(best))]
    order = np.argsort(balls + uniform(rows), kind="stable")
    ranks = np.arange(len(rows)) - np.searchsorted(balls[order], balls[order])
    rows, balls, weights = (v[order[ranks < quotas[balls[order]]]] for v in (rows, balls, weights))
    weights *= found.member_weights()[balls] / np.bincount(balls, weights)[balls]
    others = np.append(typical[typical >= 0], also).astype(np.int64)
    rows, first = np.unique(np.append(rows, others), return_index=True)
    return RowSample(
        rows,
        np.pad(balls, (0, len(others)))[first],
        np.pad(weights, (0, len(others)))[first],
        np.where(typical >= 0, np.searchsorted(rows, typical), -1),
    )
