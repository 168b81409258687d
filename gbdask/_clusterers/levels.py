"""Weighing the cluster counts: which levels of the hierarchy last?"""

from __future__ import annotations

import numpy as np

from .._types import Array
from .dendrogram import Merges

LONGEST_LIFE = 30.0  # that of a ball of equal rows has no limit
DOMINANCE = 0.55
COARSER = 0.1
CHANCE = 1.0
CLOUD = 0.55
CLOUD_SLOPE = 0.6
_FINE_GRAIN = 50  # clusters
FINE_EVIDENCE = 0.4
_APART = 1.5  # the least ratio of two levels' counts
_MOST_LEVELS = 5
_NEARLY = -0.2


def weigh_counts(merges: Merges, heights: Array, dimension: float) -> Array:
    """The evidence for 1, 2, ... clusters. That for 1 is 0.

    A group's *life* is how much dearer its next merge is than any within it. A count scores the
    mean over rows of the log of their clusters' lives, less what a cloud without structure would.
    """
    count = len(merges.children) + 1
    made = np.append(np.full(count, count), np.arange(count - 1, 0, -1))  # the count that it leaves
    parents = np.full(len(made), len(made) - 1)
    parents[merges.children] = np.arange(count, len(made))[:, None]
    lives = np.clip(heights[parents] - heights, 0.0, LONGEST_LIFE)
    shares = merges.rows / merges.rows[-1]
    worths = (shares * (np.log1p(lives) - DOMINANCE * shares))[:-1]
    changes = np.bincount(made[parents[:-1]], worths, count + 1)
    changes -= np.bincount(made[:-1], worths, count + 1)
    counts = np.arange(1, count - merges.n_forced + 1)
    scores = np.cumsum(changes)[counts - 1] - CLOUD - CLOUD_SLOPE / dimension
    scores -= COARSER * np.log(np.minimum(counts, _FINE_GRAIN)) + CHANCE * np.sqrt(counts / count)
    scores[0] = 0.0

    # Many small clusters may be the grain of a few large ones, such as copies of their rows.
    best = int(scores.argmax())
    if best + 1 >= _FINE_GRAIN and scores[best] > FINE_EVIDENCE:
        grain = scores[best // 10 + 1 :]
        grain[grain > 0.0] *= FINE_EVIDENCE / scores[best]
    return scores


def notable_counts(scores: Array) -> list[int]:
    """The best count, and a few others that are the best far around. Ascending."""
    chosen = [int(scores.argmax()) + 1]
    counts = np.arange(1, len(scores) + 1)
    peaks = np.flatnonzero((scores >= np.roll(scores, 1)) | (counts == 2))
    for count in (peaks[np.argsort(-scores[peaks], kind="stable")] + 1).tolist():
        if chosen[0] == 1 or len(chosen) == _MOST_LEVELS or scores[count - 1] < _NEARLY:
            break
        around = scores[max(1, int(count / _APART)) : int(np.ceil(count * _APART)) - 1]
        if count > 1 and count not in chosen and scores[count - 1] >= around.max():
            chosen.append(count)
    return sorted(chosen)
