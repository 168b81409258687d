"""Weighing the cluster counts: which levels of the hierarchy last?"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._types import Array
from .dendrogram import Merges


class Discounts(NamedTuple):
    """What a level is not given credit for."""

    few_rows: float  # chance gaps, which are wider the fewer the rows and the dimensions
    leak: float
    dominance: float  # a cluster that holds most of the rows says little
    finer: float
    cloud: float  # what a cloud without structure scores
    cloud_slope: float  # that falls with the log of its dimension


DISCOUNTS = Discounts(28.0, 16.0, 0.45, 0.13, 0.85, 0.2)
_PLANE = 2.5  # as the dimension is estimated
_LONGEST_LIFE = 30.0  # that of a ball of equal rows has no limit
_JITTER = 0.1  # scores of neighbouring counts that differ by less may do so by chance
_FINE_GRAIN = 50  # clusters
_FINE_EVIDENCE = 0.3
_APART = 1.5  # the least ratio of two levels' counts
_MOST_LEVELS = 5


def _mean_over_rows(merges: Merges, parents: Array, values: Array) -> Array:
    """For 1, 2, ... clusters, the mean over rows of their clusters' values."""
    count = len(merges.children) + 1
    left = np.append(np.full(count, count), np.arange(count - 1, 0, -1))  # groups, once it is made
    weighted = (values * merges.rows / merges.rows[-1])[:-1]
    begin, end = (np.bincount(k[:-1], weighted, count + 1) for k in (left[parents], left))
    return np.cumsum(begin - end, dtype=float)[: count - merges.n_forced]


def weigh_counts(merges: Merges, heights: Array, dimension: float) -> Array:
    """The evidence for 1, 2, ... clusters. That for 1 is 0.

    A group's *life* is how much dearer its next merge is than any within it. A count scores the
    mean over rows of the log of their clusters' lives, less what chance would give.
    """
    less, rows = DISCOUNTS, merges.rows
    parents = np.full(len(rows), len(rows) - 1)
    parents[merges.children] = np.arange(len(merges.children) + 1, len(rows))[:, None]
    lives = np.minimum(heights[parents] - heights, _LONGEST_LIFE)
    lives -= less.few_rows / (dimension * np.sqrt(rows)) + less.leak * merges.leaks**2
    worths = np.log1p(np.maximum(lives, 0.0)) - less.dominance * rows / rows[-1]
    scores = _mean_over_rows(merges, parents, worths)
    scores -= less.finer * np.log(np.minimum(np.arange(1, len(scores) + 1), _FINE_GRAIN))
    scores -= less.cloud - less.cloud_slope * math.log(max(dimension / _PLANE, 1.0))
    # Of several counts that score alike, one in their midst is the safest.
    rises = np.clip(np.diff(scores[1:]), -_JITTER, _JITTER) / 4
    scores[1:-1] += rises
    scores[2:] -= rises
    scores[0] = 0.0

    # Many small clusters may be the grain of a few large ones, such as copies of their rows.
    best = int(scores.argmax())
    if best + 1 >= _FINE_GRAIN and scores[best] > _FINE_EVIDENCE:
        grain = scores[best // 10 + 1 :]
        grain[grain > 0.0] *= _FINE_EVIDENCE / scores[best]
    return scores


def notable_counts(scores: Array) -> list[int]:
    """The best count, and a few others that are the best far around. Ascending."""
    chosen = [int(scores.argmax()) + 1]
    candidates = np.flatnonzero(scores > 0.0) + 1
    for count in candidates[np.argsort(-scores[candidates - 1], kind="stable")].tolist():
        around = scores[max(1, int(count / _APART)) : math.ceil(count * _APART) - 1]
        if len(chosen) == _MOST_LEVELS:
            break
        if count not in chosen and scores[count - 1] >= around.max():
            chosen.append(count)
    return sorted(chosen)
