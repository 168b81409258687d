"""What a mean over rows cannot tell: whether there are clusters at all, and if any is missed."""

from __future__ import annotations

import functools
import math

import numpy as np

from .._base.types import Array, Balls, Graph
from .._refinement.graph import FEW_ROWS, STRAY_WIDTH
from .dendrogram import Merges, spans, tops
from .evidence import CLEAR, persistence
from .groups import members_of, number_by_first_ball, pool
from .matrices import indicators
from .valleys import Valleys

_DOUBTFUL = 0.35  # evidence: a thin curve's slices score up to this, and a cloud's far below 0
_SEALED = 0.025  # conductance: the slices of anything thicker than a curve have more
_LASTING = 4.0  # persistence: twice that of a trajectory's slices
_FAR = 10.0  # times the usual squared distance between rows: such a gap needs no statistics
_ALIKE = 0.75  # of a cluster's variance: copies of a row, and clumps by chance, are tighter
_LARGE = 0.05  # of the rows: a mean over rows does not overlook such a group
_DEEP = 0.8  # of the lower peak: the shapes of two slices can fake a shallower valley
_CORE = 0.3  # of the rows, nearest to the line: they cannot fake one, and the rims can hide one
_SIGNIFICANT = 3.5  # a log likelihood ratio; chance gaps between slices give less
_TOO_FEW_ROWS = 500  # to show a valley, so the evidence has to decide
_ENOUGH_ROWS = 20_000  # more would find valleys between the balls themselves
_BORDERS = 12  # are enough to judge by


def has_structure(graph: Graph, balls: Balls, labels: Array, score: float) -> bool:
    """Whether these are clusters, and not the slices of one cloud or one trajectory."""
    if not labels.any():
        return False
    crosses, mass = labels[graph.first] != labels[graph.second], balls.mass
    is_sealed = 2 * graph.weights[crosses].sum(dtype=float) < _SEALED * graph.volumes.sum()
    usual = np.median(graph.widths if crosses.all() else graph.gaps[~crosses])
    is_far = graph.gaps[crosses].min() > usual + math.log(_FAR)
    needs_no_valley = is_sealed or mass.sum() < _TOO_FEW_ROWS
    if (needs_no_valley and score > _DOUBTFUL) or (is_far and score > 0.0):
        return True  # also rings and spirals, which no line tells apart
    if score < (_DOUBTFUL / 4 if is_sealed else -_DOUBTFUL / 2):
        return False
    variances = np.exp(graph.widths, dtype=float) * graph.unit / 2  # these allow for rounding
    valleys = Valleys(graph, balls.means, variances, mass)
    most_rows = _ENOUGH_ROWS * math.sqrt(2 / (labels.max() + 1))  # as they have fewer balls
    largest = np.argsort(-np.bincount(labels, mass), kind="stable")[:_BORDERS]
    groups, members = indicators(labels), members_of(labels)
    touching = (groups.T.tocsr()[largest] @ valleys.links @ groups).toarray()
    touching[np.arange(len(largest)), largest] = -1.0
    found = []
    for one, other in np.unique(np.sort([largest, touching.argmax(axis=1)], axis=0), axis=1).T:
        sides = members[one], members[other]
        # A thin curve has no core but where it crosses the line.
        in_core = 0.0 if is_sealed else valleys.significance(*sides, 1.0, most_rows, _CORE)
        found.append(max(in_core, valleys.significance(*sides, _DEEP, most_rows)))
    return bool(np.sqrt(np.mean(np.square(found))) > _SIGNIFICANT)  # one clear valley may do


def _variances(graph: Graph, balls: Balls, members: Array, groups: Array) -> tuple[Array, Array]:
    """The means and variances of groups of these balls. A few outliers, and noise, do not count."""
    mass, is_stray = balls.mass[members], graph.widths[members] > STRAY_WIDTH
    is_stray &= (np.bincount(groups, mass * is_stray) * _FAR < np.bincount(groups, mass))[groups]
    mass = np.where(is_stray | (mass < 1), mass * np.finfo(float).eps, mass)
    _, means, spreads = pool(groups, mass, balls.means[members], balls.mean_squares[members] ** 0.5)
    return means, spreads**2


def _is_rare(rows: Array, balls: Balls) -> Array:
    return np.asarray(np.square(rows) < balls.mass.sum())


def count_scattered(graph: Graph, balls: Balls, labels: Array) -> int:
    """The clusters that are just a few outliers, lying far more widely than the others' rows."""
    if not (is_rare := _is_rare(np.bincount(labels, balls.mass), balls)).any():
        return 0
    variances = _variances(graph, balls, np.arange(len(labels)), labels)[1]
    usual = variances[~is_rare].max() if not is_rare.all() else np.inf
    return int(np.count_nonzero(is_rare & (variances > _FAR * usual)))


def split_off(graph: Graph, balls: Balls, merges: Merges, least_rows: int) -> Array:
    """The given clusters, less each persistent group that a valley parts from the rest."""
    children, mass, n_balls = merges.children, balls.mass, len(balls.mass)
    labels = tops(children, merges.n_given)
    within = children[n_balls - merges.most_clusters : n_balls - merges.n_given][::-1]
    nodes = within[np.arange(len(within)), merges.rows[within].argmin(axis=1)]
    lasting, is_held = persistence(merges, graph), 3 * merges.conductances < 1  # by its own links
    nodes = nodes[((lasting > _LASTING) & is_held & (merges.rows >= 2 * FEW_ROWS))[nodes]]
    if not len(nodes):
        return number_by_first_ball(labels)
    (starts, stops), every = spans(children), np.arange(n_balls)
    order = np.argsort(starts[:n_balls])
    valleys = Valleys(graph, balls.means, balls.mean_squares, mass)
    usual = np.median(_variances(graph, balls, every, number_by_first_ball(labels))[1])

    @functools.cache
    def measured(host: int) -> tuple[Array, Array]:
        members = order[starts[host] : stops[host]]
        members = members[labels[members] == host]
        return _variances(graph, balls, members, np.zeros(len(members), np.int64))

    for node in nodes.tolist():
        group = order[starts[node] : stops[node]]
        host = labels[group[0]]
        # Most are specks, far too tight and too near. That shows without measuring the rest anew.
        if merges.rows[node] < _LARGE * merges.rows[host] and (labels[group] == host).all():
            center, (variance,) = measured(host)
            mean, (own,) = _variances(graph, balls, group, np.zeros(len(group), np.int64))
            is_near = 2 * np.sum((mean - center) ** 2) < _FAR * variance
            if is_near and 2 * own < _ALIKE * min(variance, usual):
                continue
        rest = np.append(order[starts[host] : starts[node]], order[stops[node] : stops[host]])
        rest = rest[labels[rest] == host]
        if mass[rest].sum() < max(least_rows, 1):
            continue
        both, sides = np.append(group, rest), np.repeat([0, 1], [len(group), len(rest)])
        means, (own, others) = _variances(graph, balls, both, sides)
        is_rare, is_alike = _is_rare(merges.rows[node], balls), own > _ALIKE * min(others, usual)
        is_far = np.sum((means[0] - means[1]) ** 2) > _FAR * max(own, others)
        if own > _FAR / 2 * max(others, usual) or not (is_alike or (is_rare and is_far)):
            continue
        is_twin = any(_ALIKE**2 * other < own < other / _ALIKE**2 for other in (others, usual))
        if merges.rows[node] > _LARGE * merges.rows[-1] and not is_twin:
            continue  # the evidence has weighed a large group, and only its like overrules that
        # A few dozen rows are too few to show a valley, but not to persist.
        is_clear = is_alike and is_rare and lasting[node] == CLEAR and len(group) > 1
        if is_clear or valleys.significance(group, rest, _DEEP) > _SIGNIFICANT:
            labels[group] = node
            measured.cache_clear()
    return number_by_first_ball(labels)
