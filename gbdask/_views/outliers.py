"""The rows that lie farthest out, found in one pass over the per-row arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._base.types import SKIPPED, Array
from .._storage.row_arrays import RowArrays
from .profiles import Profile
from .tables import LabelledBalls

BINS_PER_DECADE = 40
LEAST_SCORE = 0.01  # in the histogram

_ROW = np.dtype([("row", "i8"), ("label", "i4"), ("score", "f4"), ("group", "i4")])
_TOP_OUTLIERS = 15
_OWN_OUTLIERS = 3
_BINS = 41 * BINS_PER_DECADE  # which reach the largest float32


class Outliers(NamedTuple):
    """Rows are records of ``row, label, score``."""

    overall: Array
    by_profile: list[Array]
    histogram: Array

    def numbers(self) -> Array:
        return np.unique(np.concatenate([self.overall, *self.by_profile])["row"])


class _Leaders:
    """The few rows of each group with the highest scores. Group -1 is not wanted."""

    def __init__(self, n_groups: int, most: int) -> None:
        self._most = most
        self._floors = np.append(np.full(n_groups, -np.inf, np.float32), np.float32(np.inf))
        self._held = np.empty(0, _ROW)

    def offer(self, start: int, labels: Array, scores: Array, groups: Array) -> None:
        at = np.flatnonzero(scores > self._floors[groups])
        new = np.rec.fromarrays([start + at, labels[at], scores[at], groups[at]], dtype=_ROW)
        rows = np.concatenate([self._held, new])
        rows = rows[np.lexsort((-rows["score"], rows["group"]))]  # stable
        ranks = np.arange(len(rows)) - np.searchsorted(rows["group"], rows["group"])
        self._held, last = rows[ranks < self._most], rows[ranks == self._most - 1]
        self._floors[last["group"]] = last["score"]

    def of(self, group: int) -> Array:
        return self._held[self._held["group"] == group]


def _bins(scores: Array) -> Array:
    decades = np.log10(np.maximum(scores[scores >= 0], LEAST_SCORE)) - np.log10(LEAST_SCORE)
    return np.bincount(np.minimum(decades * BINS_PER_DECADE, _BINS - 1).astype(int), None, _BINS)


def find_outliers(stored: RowArrays, found: LabelledBalls, profiles: Sequence[Profile]) -> Outliers:
    clusters = np.full(len(found.balls.sizes) + 1, -1, np.int32)  # the last is for no ball
    for i, profile in enumerate(profiles):
        clusters[:-1][found.labels == profile.label] = i
    top, own = _Leaders(1, _TOP_OUTLIERS), _Leaders(len(profiles), _OWN_OUTLIERS)
    histogram = np.zeros(_BINS, np.int64)
    for start, stop in stored.chunks():
        scores, balls = (stored.read(name, start, stop) for name in ("outlier_scores", "ball_ids"))
        labels = stored.read("labels", start, stop) if profiles else np.full_like(balls, SKIPPED)
        top.offer(start, labels, scores, np.zeros_like(balls))
        own.offer(start, labels, scores, clusters[np.where(labels == SKIPPED, SKIPPED, balls)])
        histogram += _bins(scores)
    return Outliers(top.of(0), [own.of(i) for i in range(len(profiles))], histogram)
