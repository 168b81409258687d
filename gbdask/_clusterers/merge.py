"""The default clusterer: merge linked balls, and keep the groups that leak least.

``docs/clustering.md`` describes the method.
"""

from __future__ import annotations

import math

import numpy as np

from .._settings import ClusterSettings
from .._types import Array, Balls, Clustering, Evidence
from .groups import number_by_first_ball
from .merge_forest import cut, grow
from .merge_graph import BROAD, NARROW, ON_A_LINE, dimension, link, survey
from .merge_join import MOST_JOINED, attach, coarsen

_STRAY_SUPPORT = -2.0  # per row, so that a group with a third of its rows stray has none
_HANDICAP = math.log(2)  # of the narrow view, whose leaks are noisier
_SEALED = 0.03  # in sections: leaks below this are all as good as none
_NECK = 0.1  # in sections: a cloud with no neck leaks well over this
_LEAKIEST = 0.3  # a group that leaks more is no evidence of a cluster
_FINER = 0.1  # steps shrink by nature as the count grows, and this power of it makes up for some
_CLEAR_STEP = math.log(3)  # chance seldom makes such a step, or twice it in a single column
_LEAST_SHOWN = 20


def cluster(balls: Balls, settings: ClusterSettings) -> Clustering:
    """Cluster the balls. The evidence for ``k`` is the step in leak after the best ``k`` groups."""
    count = len(balls.sizes)
    if count == 1:
        return Clustering(np.zeros(1, np.int32), Evidence(np.array([1]), np.array([_CLEAR_STEP])))
    around = survey(balls)
    support = around.sizes * np.where(around.stray, _STRAY_SUPPORT, 1.0)
    varying = (balls.centers != balls.centers[0]).any(axis=0).sum()
    views = [BROAD, NARROW] if varying > 1 else [ON_A_LINE]
    forests = [grow(link(around, view), support) for view in views]
    leaks = np.array([forest.leaks for forest in forests])

    # A section is the share of a cloud's balls that lie on a cut through it. Wide data may still
    # be thin in places, so only the weighing of counts trusts more than two dimensions.
    dimensions = dimension(around)
    section, wide_section = count ** (-1 / min(dimensions, 2)), count ** (-1 / dimensions)
    counts = np.arange(1, count + 1)
    scores = np.where(leaks < _LEAKIEST, _steps(leaks, wide_section), 0).max(0) * counts**_FINER
    clear = _CLEAR_STEP if varying > 1 else 2 * _CLEAR_STEP
    scores[0] = np.clip(math.log(leaks[0, 1] / (_NECK * section)), 0, clear)
    best = int(np.argmax(scores)) + 1
    n_clusters = best if settings.n_clusters == "auto" else settings.n_clusters

    forest = forests[np.argmax(_steps(leaks, section)[:, n_clusters - 1])]
    sealed = min(int(np.sum(forest.leaks < _SEALED * section)), best, MOST_JOINED)
    groups = attach(*cut(forest, max(n_clusters, sealed)), around, balls.centers)
    if sealed > n_clusters:
        groups = coarsen(number_by_first_ball(groups), n_clusters, balls.centers, around.sizes)
    shown = max(_LEAST_SHOWN, 2 * best, 2 * n_clusters)
    return Clustering(number_by_first_ball(groups), Evidence(counts[:shown], scores[:shown]))


def _steps(leaks: Array, section: float) -> Array:
    """Give the rise in log leak from each group to the next best, with a row for each view."""
    steps = np.diff(np.log(leaks + _SEALED * section), append=0.0)
    steps[1:] -= _HANDICAP
    return steps
