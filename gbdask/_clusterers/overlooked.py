"""Groups that a mean over rows overlooks: rare ones, and close pairs among far groups."""

from __future__ import annotations

import numpy as np

from .._base.types import Array, Balls, Graph
from .._refinement.graph import FEW_ROWS, STRAY_WIDTH
from .dendrogram import Merges, spans, tops
from .evidence import CLEAR, persistence
from .groups import members_of, number_by_first_ball, pool
from .valleys import SIGNIFICANT, Valleys

_LASTING = 4.5  # persistence: over twice that of a trajectory's slices
_DEEP = 0.5  # of the lower peak: a shallower valley comes and goes with the rows
_TIGHT, WIDE = 0.75, 4.0  # times a cluster's variance: copies are tighter, and outliers wider
_LARGE = 0.05  # of the rows: the evidence has weighed such a group, so it must be plainly one
_FAR = 10.0  # variances: so far away, even a tight group is no clump within a cluster


class _Moments:
    """The mass, squares and places of sets of balls, summed about their clusters' means.

    Each sum comes twice: over all the balls, and without those that hold scattered outliers.
    """

    def __init__(self, graph: Graph, balls: Balls, labels: Array) -> None:
        self._mass = np.array([balls.mass, balls.mass * (graph.widths <= STRAY_WIDTH)])
        mass = self._mass[1] + np.finfo(float).eps * self._mass[0]
        places = balls.means - pool(labels, mass, balls.means, balls.mean_radii)[1][labels]
        squares = np.einsum("ij,ij->i", places, places) + balls.mean_squares
        self._terms = np.column_stack([np.ones(len(mass)), squares, places])

    def __call__(self, members: Array) -> Array:
        return np.asarray(self._mass[:, members] @ self._terms[members])


def _spread(sums: Array) -> tuple[Array, float]:
    """The mean and the variance. Outliers do not count, if they are under a tenth of the rows."""
    counted = sums[int(sums[1, 0] > 0.9 * sums[0, 0])]
    means = counted / max(counted[0], 1.0)  # noise weighs next to nothing
    return means[2:], max(means[1] - means[2:] @ means[2:], 0.0)


def count_scattered(graph: Graph, balls: Balls, labels: Array) -> int:
    """The clusters that are just a few outliers, lying far more widely than the others' rows."""
    is_rare = np.bincount(labels, balls.mass) ** 2 < balls.mass.sum()
    if is_rare.all() or not is_rare.any():
        return 0
    moments = _Moments(graph, balls, labels)
    variances = np.array([_spread(moments(members))[1] for members in members_of(labels)])
    return int(np.count_nonzero(is_rare & (variances > _FAR * variances[~is_rare].max())))


def split_off(graph: Graph, balls: Balls, merges: Merges, least_rows: int) -> Array:
    """The given clusters, less each persistent group that a valley parts from the rest."""
    children, mass, n_balls = merges.children, balls.mass, len(balls.mass)
    labels, lasting = tops(children, merges.n_given), persistence(merges, graph)
    within = children[n_balls - merges.most_clusters : n_balls - merges.n_given][::-1]
    # The bulk of a group is no other group, but of two that are about as large, each may be one.
    nodes = within[merges.rows[within] < 2 * merges.rows[within[:, ::-1]]]
    is_held = 3 * merges.conductances < 1  # by its own links
    nodes = nodes[(is_held & (lasting > _LASTING) & (merges.rows >= 2 * FEW_ROWS))[nodes]]
    if not len(nodes):
        return number_by_first_ball(labels)
    starts, stops = spans(children)
    order = np.argsort(starts[:n_balls])
    moments = _Moments(graph, balls, number_by_first_ball(labels))
    left = {host: moments(order[starts[host] : stops[host]]) for host in np.unique(labels).tolist()}
    usual = float(np.median([_spread(whole)[1] for whole in left.values()]))
    valleys = Valleys(graph, balls.means, balls.mean_squares, mass)

    for node in nodes.tolist():  # from the top down, so a group is whole until its turn
        group = order[starts[node] : stops[node]]
        own, host = moments(group), labels[group[0]]
        (mean, variance), (center, others) = _spread(own), _spread(left[host] - own)
        is_rare = merges.rows[node] ** 2 < merges.rows[-1]
        is_alike = variance > _TIGHT * min(others, usual)
        is_far = is_rare and np.sum((mean - center) ** 2) > _FAR * max(variance, others)
        is_large = merges.rows[node] > _LARGE * merges.rows[-1]
        widest = others / _TIGHT if is_large else WIDE * max(others, usual)
        if not ((is_alike or is_far) and variance < widest):
            continue
        rest = np.append(order[starts[host] : starts[node]], order[stops[node] : stops[host]])
        rest = rest[labels[rest] == host]
        if mass[rest].sum() < max(least_rows, merges.rows[node]):
            continue
        # A few dozen rows are too few to show a valley, but not to persist. A lone ball also
        # persists if the sample missed its rows, and so its links.
        is_clear = is_alike and is_rare and lasting[node] == CLEAR and len(group) > 1
        if is_clear or valleys.significance(group, rest, _DEEP) > SIGNIFICANT:
            labels[group], left[node], left[host] = node, own, left[host] - own
    return number_by_first_ball(labels)
