"""The typical rows and the outliers, found in one pass over the per-row arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import SKIPPED, Array
from .._storage.row_arrays import RowArrays
from .profiles import Profile

BINS_PER_DECADE = 40
LEAST_SCORE = 0.01  # in the histogram

_ROW = np.dtype([("row", "i8"), ("label", "i4"), ("score", "f4"), ("group", "i4")])
_TOP_OUTLIERS = 15
_OWN_OUTLIERS = 3
_BINS = 41 * BINS_PER_DECADE  # which reach the largest float32


class NotableRows(NamedTuple):
    """Each list has an entry for each profile. Rows are records of ``row, label, score``."""

    outliers: Array
    own_outliers: list[Array]
    typical: list[Array]
    histogram: Array

    def numbers(self) -> Array:
        return np.unique(np.concatenate([self.outliers, *self.own_outliers, *self.typical])["row"])


class _Leaders:
    """The few rows of each group with the highest ``sign * score``. Group -1 is not wanted."""

    def __init__(self, n_groups: int, most: int, sign: int) -> None:
        self._most, self._sign = most, sign
        self._floors = np.append(np.full(n_groups, -np.inf, np.float32), np.float32(np.inf))
        self._held = np.empty(0, _ROW)

    def offer(self, start: int, labels: Array, scores: Array, groups: Array) -> None:
        at = np.flatnonzero(self._sign * scores > self._floors[groups])
        new = np.rec.fromarrays([start + at, labels[at], scores[at], groups[at]], dtype=_ROW)
        rows = np.concatenate([self._held, new])
        rows = rows[np.lexsort((-self._sign * rows["score"], rows["group"]))]  # stable
        ranks = np.arange(len(rows)) - np.searchsorted(rows["group"], rows["group"])
        self._held, last = rows[ranks < self._most], rows[ranks == self._most - 1]
        self._floors[last["group"]] = self._sign * last["score"]

    def of(self, *groups: int) -> Array:
        return np.concatenate([self._held[self._held["group"] == group] for group in groups])


def _bins(scores: Array) -> Array:
    decades = np.log10(np.maximum(scores[scores >= 0], LEAST_SCORE)) - np.log10(LEAST_SCORE)
    return np.bincount(np.minimum(decades * BINS_PER_DECADE, _BINS - 1).astype(int), None, _BINS)


def find_notable(
    stored: RowArrays, n_balls: int, ball_labels: Array | None, profiles: Sequence[Profile]
) -> NotableRows:
    """A typical row is the least outlying one in one of its cluster's central balls."""
    clusters, central = np.full((2, n_balls + 1), -1, np.int32)  # the last is for no ball
    for i, profile in enumerate(profiles):
        clusters[:-1][ball_labels == profile.label] = i
        central[profile.central_balls] = profile.central_balls
    top, own = _Leaders(1, _TOP_OUTLIERS, 1), _Leaders(len(profiles), _OWN_OUTLIERS, 1)
    typical, histogram = _Leaders(n_balls, 1, -1), np.zeros(_BINS, np.int64)
    for start, stop in stored.chunks():
        scores, balls = (stored.read(name, start, stop) for name in ("outlier_scores", "ball_ids"))
        labels = stored.read("labels", start, stop) if profiles else np.full_like(balls, SKIPPED)
        balls[labels == SKIPPED] = SKIPPED
        top.offer(start, labels, scores, np.zeros_like(balls))
        own.offer(start, labels, scores, clusters[balls])
        typical.offer(start, labels, scores, central[balls])
        histogram += _bins(scores)
    return NotableRows(
        top.of(0),
        [own.of(i) for i in range(len(profiles))],
        [typical.of(*profile.central_balls) for profile in profiles],
        histogram,
    )
