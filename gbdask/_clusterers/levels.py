"""Weighing the cluster counts: which levels of the hierarchy last?"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._kernels.agglomeration import add_along
from .dendrogram import Merges


class Discounts(NamedTuple):
    """What a level is not given credit for."""

    few_rows: float  # chance gaps, which are wider the fewer the rows and the dimensions
    leak: float
    dominance: float  # a cluster that holds most of the rows says little
    finer: float  # for each log of the count
    relief: float  # a power of the dimension, by which that falls


DISCOUNTS = Discounts(41.0, 16.0, 1.9, 0.7, 0.35)
_PLANE = 2.5  # as the dimension is estimated
_LONGEST_LIFE = 9.0  # that of a ball of equal rows has no limit
_MOST_ROWS = 0.75  # a larger share is discounted no further, so that rare clusters can show
_HEIR_POWER = 4
_SPECK = 0.05  # of the group that takes it, and fewer than sqrt(n) rows
_JITTER = 4.0  # times their leak, by which the scores of neighbouring counts differ by chance
_FINE_GRAIN = 50  # clusters
_STILL_FINER = 0.02  # for each log beyond that, or specks could be split off at no cost
_FINE_EVIDENCE = 0.3, 1.2  # the cap on theirs, if they hold a few rows each, and if many
_APART = 1.5  # the least ratio of two levels' counts
_MOST_LEVELS = 5


def _mean_over_rows(merges: Merges, parents: Array, values: Array) -> Array:
    """For 1, 2, ... clusters, the mean over rows of their clusters' values."""
    count = len(merges.children) + 1
    left = np.append(np.full(count, count), np.arange(count - 1, 0, -1))  # groups, once it is made
    weighted = (values * merges.rows / merges.rows[-1])[:-1]
    begin, end = (np.bincount(k[:-1], weighted, count + 1) for k in (left[parents], left))
    return np.cumsum(begin - end, dtype=float)[: count - merges.n_forced]


def _lives(merges: Merges, parents: Array, heights: Array) -> Array:
    """How much dearer each group's next merge is than any within it.

    A group that makes up most of the next lives on in it, and a speck does not make it a new one.
    """
    rows, nodes = merges.rows, np.arange(len(parents))
    steps = heights[parents] - heights
    after, before, heirs = steps.copy(), np.zeros(len(rows)), nodes.copy()
    add_along(nodes[-2::-1].copy(), parents, (rows / rows[parents]) ** _HEIR_POWER, after)
    takes_speck = rows[parents] - rows < np.minimum(math.sqrt(rows[-1]), _SPECK * rows)
    takers = np.flatnonzero(takes_speck[:-1])
    before[parents[takers]], heirs[parents[takers]] = steps[takers], takers
    add_along(np.sort(parents[takers]), heirs, np.ones(len(rows)), before)
    return before + after


def weigh_counts(merges: Merges, heights: Array, dimension: float) -> Array:
    """The evidence for 1, 2, ... clusters. That for 1 is 0.

    A count scores the mean over rows of the root of their clusters' lives, less the discounts.
    """
    less, rows = DISCOUNTS, merges.rows
    parents = np.full(len(rows), len(rows) - 1)
    parents[merges.children] = np.arange(len(merges.children) + 1, len(rows))[:, None]
    lives = _lives(merges, parents, heights)
    lives -= less.few_rows / (dimension * rows ** (2 / 3)) + less.leak * merges.leaks**2
    worths = 2.0 * np.sqrt(1.0 + np.clip(lives, 0.0, _LONGEST_LIFE)) - 2.0
    shares = np.minimum(rows / rows[-1], _MOST_ROWS)
    scores = _mean_over_rows(merges, parents, worths - less.dominance * shares)
    logs = np.log(np.arange(1, len(scores) + 1))
    coarse = np.minimum(logs, math.log(_FINE_GRAIN))
    scores -= less.finer * coarse / max(dimension / _PLANE, 1.0) ** less.relief
    scores -= _STILL_FINER * (logs - coarse)
    # Where clusters touch, the order of the merges is unsure, and the midst of a plateau is safest.
    jitter = _JITTER * _mean_over_rows(merges, parents, merges.leaks)[1:-1].clip(0.0)
    jitter *= (scores[1:-1] > 0.0) & (scores[2:] > 0.0)
    for _ in range(2):
        rises = np.clip(np.diff(scores[1:]), -jitter, jitter) / 4
        scores[1:-1] += rises
        scores[2:] -= rises
    scores[0] = 0.0

    # Many small clusters may be the grain of a few large ones, such as copies of their rows.
    # But sealed clusters also fall into some coarse groups by chance.
    best = int(scores.argmax())
    most = np.clip(math.sqrt(rows[-1] / (best + 1)) / 10, *_FINE_EVIDENCE)
    if best + 1 >= _FINE_GRAIN and scores[best] > most:
        # A coarse level has a valley after it. The rise towards the best count is none.
        valleys = np.minimum.accumulate(scores[best::-1])[::-1]
        is_clear = (scores[: best + 1] > valleys + _FINE_EVIDENCE[0])[: best // 10 + 1]
        grain = scores[np.flatnonzero(is_clear).max(initial=0) + 1 :]
        grain[grain > 0.0] *= most / scores[best]
    return scores


def notable_counts(scores: Array) -> list[int]:
    """The best count, and a few others that are the best far around. Ascending."""
    chosen = [int(scores.argmax()) + 1]
    is_peak = scores > 0.0
    is_peak[3:-1] &= (scores[3:-1] >= scores[4:]) & (scores[3:-1] >= scores[2:-2])  # saves time
    candidates = np.flatnonzero(is_peak) + 1
    for count in candidates[np.argsort(-scores[candidates - 1], kind="stable")].tolist():
        around = scores[max(1, int(count / _APART)) : math.ceil(count * _APART) - 1]
        if len(chosen) == _MOST_LEVELS:
            break
        if count not in chosen and scores[count - 1] >= around.max():
            chosen.append(count)
    return sorted(chosen)
