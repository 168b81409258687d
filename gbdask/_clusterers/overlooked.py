"""Groups that a mean over rows overlooks: rare ones, and close pairs among far groups."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Balls, Graph
from .._refinement.graph import FEW_ROWS, STRAY_WIDTH
from .dendrogram import Merges, spans, tops, totals
from .evidence import CLEAR, persistence
from .groups import number_by_first_ball, pool
from .valleys import DEEP, SIGNIFICANT, Valleys

_LASTING = 4.0  # persistence: twice that of a trajectory's slices
_TIGHT, _WIDE = 0.75, 4.0  # times a cluster's variance: copies are tighter, and outliers wider
_LARGE = 0.05  # of the rows: the evidence has weighed such a group, so it must be plainly one
_FAR = 10.0  # variances: so far away, even a tight group is no clump within a cluster


def _stray_mass(graph: Graph, balls: Balls) -> Array:
    return np.asarray(balls.mass * (graph.widths > STRAY_WIDTH))


def count_scattered(graph: Graph, balls: Balls, labels: Array) -> int:
    """The clusters that are just a few scattered outliers."""
    rows, strays = (np.bincount(labels, mass) for mass in (balls.mass, _stray_mass(graph, balls)))
    return int(np.count_nonzero((rows**2 < rows.sum()) & (2 * strays > rows)))


class _Moments(NamedTuple):
    """Running sums over the balls, lined up as in the dendrogram, about their clusters' means."""

    sums: Array  # (balls + 1, 2 + columns): of the mass, the squares and the places

    @classmethod
    def of(cls, graph: Graph, balls: Balls, labels: Array, order: Array) -> _Moments:
        """Scattered outliers do not count."""
        mass = (balls.mass - _stray_mass(graph, balls)).clip(np.finfo(float).eps ** 4)
        places = balls.means - pool(labels, mass, balls.means, balls.mean_radii)[1][labels]
        squares = np.einsum("ij,ij->i", places, places) + balls.mean_squares
        sums = np.zeros((len(mass) + 1, places.shape[1] + 2))
        sums[1:] = np.column_stack([mass, mass * squares, mass[:, None] * places])[order]
        return cls(np.cumsum(sums, axis=0, out=sums))

    def between(self, start: int, stop: int) -> Array:
        return np.asarray(self.sums[stop] - self.sums[start])


def _spread(moments: Array) -> tuple[Array, float]:
    """The mean and the variance. With no rows that count, they are 0 and infinite."""
    if moments[0] < 0.5:
        return 0 * moments[2:], np.inf
    mean = moments[2:] / moments[0]
    return mean, max(moments[1] / moments[0] - mean @ mean, 0.0)


def split_off(graph: Graph, balls: Balls, merges: Merges, least_rows: int) -> Array:
    """The given clusters, less each persistent group that a valley parts from the rest."""
    children, mass, n_balls = merges.children, balls.mass, len(balls.mass)
    labels, lasting = tops(children, merges.n_given), persistence(merges, graph)
    within = children[n_balls - merges.most_clusters : n_balls - merges.n_given][::-1]
    nodes = within[np.arange(len(within)), merges.rows[within].argmin(axis=1)]
    is_held = 3 * merges.conductances < 1  # by its own links
    is_held &= 10 * totals(children, _stray_mass(graph, balls)) < merges.rows  # and not a tail
    nodes = nodes[(is_held & (lasting > _LASTING) & (merges.rows >= 2 * FEW_ROWS))[nodes]]
    if not len(nodes):
        return number_by_first_ball(labels)
    starts, stops = spans(children)
    order = np.argsort(starts[:n_balls])
    moments = _Moments.of(graph, balls, number_by_first_ball(labels), order)
    left = {host: moments.between(starts[host], stops[host]) for host in np.unique(labels).tolist()}
    usual = float(np.median([_spread(whole)[1] for whole in left.values()]))
    valleys = Valleys(graph, balls.means, balls.mean_squares, mass)

    for node in nodes.tolist():  # from the top down, so a group is whole until its turn
        group, own = order[starts[node] : stops[node]], moments.between(starts[node], stops[node])
        host = labels[group[0]]
        (mean, variance), (center, others) = _spread(own), _spread(left[host] - own)
        is_rare = merges.rows[node] ** 2 < merges.rows[-1]
        is_alike = variance > _TIGHT * min(others, usual)
        is_far = is_rare and np.sum((mean - center) ** 2) > _FAR * max(variance, others)
        is_large = merges.rows[node] > _LARGE * merges.rows[-1]
        widest = others / _TIGHT if is_large else _WIDE * max(others, usual)
        if not ((is_alike or is_far) and variance < widest):
            continue
        rest = np.append(order[starts[host] : starts[node]], order[stops[node] : stops[host]])
        rest = rest[labels[rest] == host]
        if mass[rest].sum() < max(least_rows, 1):
            continue
        # A few dozen rows are too few to show a valley, but not to persist.
        is_clear = is_alike and is_rare and lasting[node] == CLEAR
        if is_clear or valleys.significance(group, rest, DEEP) > SIGNIFICANT:
            labels[group], left[node], left[host] = node, own, left[host] - own
    return number_by_first_ball(labels)
