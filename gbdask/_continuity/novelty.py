"""Finding new clusters among recent rows.

An outlier score does not find them: in wide data an unseen topic lies no farther from the balls
than a known one. What gives it away is that no old rows lie there. So old and recent rows are
clustered together, and each group of that hierarchy is tested for its odds of recent rows.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from .._base.stats import weighted_quantile
from .._base.types import Array, Graph
from .._clusterers.dendrogram import cut
from .._refinement.group_sums import Adder
from .._refinement.search import Index
from .contacts import LEAST_CONTACT, commonest, joined, usual_contact, weights_between

ODDS = 10.0  # of recent rows in a new group, over those in the clusters that its rows were given
EVIDENCE = 20.0  # the least log likelihood ratio
NEW = -1
"""The label of a group that continues no cluster."""

_LEAST_ROWS = 8
_MOST_CONTACT = 0.03  # from which two groups always count as one
_FAR = 1.25  # times the outlier score that 95% of the old rows stay within
_UNSEEN = 0.25  # the chance of a row where none lay before; 15 such rows are evidence enough
_SCATTERED = math.log(10.0)  # over the squared width that 95% of the old rows' balls stay within
_VACATED = 0.1  # the share of its recent rows where a quarter of its old ones lie
_BULK = 0.95
_ROUNDS = 3


class Pool(NamedTuple):
    """Old and recent rows, as a model sees them and as a fit of their own does."""

    rows: Array  # (rows, columns)
    is_recent: Array  # (rows,) bool
    is_latest: Array  # (rows,) bool, for the recent rows of this very update
    labels: Array  # (rows,) the model's cluster
    scores: Array  # (rows,) the model's outlier score
    is_outside: Array  # (rows,) bool: farther from its centre than any row of that ball
    balls: Array  # (rows,) the ball in their own fit, to which the rest belongs too
    graph: Graph
    children: Array  # (balls - 1, 2)
    n_clusters: int  # that it would choose

    def per_ball(self, weights: Array) -> Array:
        return np.bincount(self.balls, weights, len(self.children) + 1)


class Group(NamedTuple):
    """Recent rows that the model has no balls for."""

    members: Array  # positions in the pool
    label: int  # the cluster that they extend, or NEW


def _tallies(pool: Pool, is_counted: Array, is_usual: Array) -> Array:
    """For each ball: its counted rows, its old rows, and how many of the first chance would give.

    Chance is taken cluster by cluster, so that a burst of a known topic is nothing new. But a row
    far from its ball owes nothing to its cluster, which may be too small to have old rows here.
    If it also lies outside that ball, then no old row at all lay there, sampled or not.
    """
    is_old = ~pool.is_recent
    either = is_old | is_counted
    counted, totals = (np.bincount(pool.labels, rows * is_usual) for rows in (is_counted, either))
    chances = ((counted + 1) / (totals + 1))[pool.labels]
    is_far = pool.scores > _FAR * np.quantile(pool.scores[is_old], _BULK)
    chances[is_far] = np.minimum(chances[is_far], is_counted.sum() / either.sum())
    is_unseen = is_far & pool.is_outside
    chances[is_unseen] = np.minimum(chances[is_unseen], _UNSEEN)
    return np.stack([pool.per_ball(w) for w in (is_counted, is_old, chances * either)], axis=-1)


def _evidence(tallies: Array) -> Array:
    """The binomial log likelihood ratio of groups with high enough odds, and 0 for the others.

    A group with many old rows is a known part of its cluster, however busy it is now.
    """
    recent, old, expected = np.moveaxis(tallies, -1, 0)
    expected_old = np.maximum(recent + old - expected, 0.0)
    is_odd = (recent * expected_old > ODDS * old * expected) & (recent > 3 * old + _LEAST_ROWS)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = xlogy(recent, recent / expected) + xlogy(old, old / expected_old)
    return np.where(is_odd, ratio, 0.0)


def _odd_balls(children: Array, tallies: Array) -> Array:
    """Those in the disjoint groups of the hierarchy that have most evidence beyond the least."""
    count = len(tallies)
    totals = np.concatenate([tallies, np.empty((count - 1, *tallies.shape[1:]))])
    merges = list(enumerate(children.tolist(), count))
    for node, (left, right) in merges:
        totals[node] = totals[left] + totals[right]
    own = _evidence(totals).max(axis=1) - EVIDENCE
    best = np.maximum(own, 0.0)
    for node, (left, right) in merges:
        best[node] = max(best[node], best[left] + best[right])
    is_odd = own >= np.maximum(best, 1e-9)
    for node, pair in reversed(merges):
        is_odd[pair] |= is_odd[node]
    return np.asarray(is_odd[:count])


def _is_leading_edge(pool: Pool, members: Array, of_host: Array) -> bool:
    """Whether a cluster is moving into these rows, judged on the line from its old mean to theirs.

    Then they only grow denser towards it, and its recent rows have left its far side.
    """
    old, rest = of_host & ~pool.is_recent, of_host & pool.is_recent
    if not old.any():
        return False
    line = pool.rows[members].mean(axis=0, dtype=float) - pool.rows[old].mean(axis=0, dtype=float)
    own, others, before, latest = (
        (pool.rows[some] * line).sum(axis=1) for some in (members, rest, old, rest & pool.is_latest)
    )
    border, middle = np.quantile(own, [0.1, 0.6])
    places = np.append(own, others)
    beyond = np.count_nonzero((places < border) & (places >= 2 * border - middle))
    far_side = np.quantile(before, 0.25)
    has_left = any(
        np.count_nonzero(some < far_side) + 1 < _VACATED * len(some) for some in (others, latest)
    )
    return bool(beyond > 0.5 * len(own) and has_left)


def _like_the_model(pool: Pool, is_odd: Array, known: Array) -> Array:
    """The pool's own clusters or, if those divide the old rows far more than the model, fewer."""
    most, rows = 2 * len(np.unique(known[~is_odd])), pool.per_ball(np.ones(len(pool.rows)))

    def old_clusters(count: int) -> int:
        labels = cut(pool.children, count)
        return int(np.count_nonzero(np.bincount(labels, rows * np.where(is_odd, -1, 1)) > 0))

    count = bisect_right(range(1, pool.n_clusters + 1), most, key=old_clusters)
    return cut(pool.children, max(count, 1))


def _adjoin(pool: Pool, clusters: Array, members: Array, others: Array) -> bool:
    """Whether two groups of rows share one of the pool's ``clusters``, or lie within each other.

    Links cannot tell, since a group of a few balls is linked to others however far they are.
    """
    homes = [np.bincount(clusters[pool.balls[some]]).argmax() for some in (members, others)]
    one, other = (pool.rows[some].astype(np.float64) for some in (members, others))
    gap = np.square(one.mean(axis=0) - other.mean(axis=0)).sum()
    return bool(homes[0] == homes[1] or 2 * gap < one.var(axis=0).sum() + other.var(axis=0).sum())


def _groups(pool: Pool, young: Array, least_rows: float) -> Iterator[Group]:
    windows, is_odd = (pool.is_recent, pool.is_latest), np.zeros(len(pool.children) + 1, bool)
    for _ in range(2):  # a large group raises the odds of its clusters, which hides its fringe
        is_usual = ~is_odd[pool.balls]
        tallies = np.stack([_tallies(pool, counted, is_usual) for counted in windows], axis=1)
        is_odd |= _odd_balls(pool.children, tallies)
        if not is_odd.any():
            return
    usual = weighted_quantile(pool.graph.widths, pool.per_ball(~pool.is_recent), _BULK)
    # The odd balls fall into pieces by their own clusters, and the others by the model's.
    known = commonest(pool.balls, pool.labels, len(is_odd))
    first_piece = int(pool.labels.max()) + 1
    clusters = _like_the_model(pool, is_odd, known)
    groups = np.where(is_odd, first_piece + clusters, known)
    # Two pieces are one if they touch half as much as a cluster of the model does its nearest.
    limit = float(
        np.clip(usual_contact(pool.graph, known, ~is_odd) / 2, LEAST_CONTACT, _MOST_CONTACT)
    )
    groups = joined(pool.graph, groups, np.where(is_odd, 0, -1), lambda *_: limit)
    weights, volumes = weights_between(pool.graph, groups)
    of_rows = groups[pool.balls]
    latest = np.bincount(of_rows, pool.is_latest)
    for piece in np.unique(groups[is_odd]).tolist():
        members = np.flatnonzero((of_rows == piece) & pool.is_recent)
        if (
            _evidence(tallies[groups == piece].sum(axis=0)).max() < EVIDENCE
            or not pool.is_latest[members].any()
            or np.median(pool.graph.widths[pool.balls[members]]) > usual + _SCATTERED
        ):
            continue
        shares = weights[[piece], :first_piece].toarray()[0] / volumes[piece]
        touched = [
            k
            for k in young[young < first_piece].tolist()
            if shares[k] > limit
            and latest[piece] <= 2 * latest[k] + _LEAST_ROWS  # a fringe comes with its cluster
            and _adjoin(pool, clusters, members, of_rows == k)
        ]
        if touched:
            yield Group(members, max(touched, key=shares.__getitem__))
        elif shares.any() and _is_leading_edge(pool, members, of_rows == shares.argmax()):
            yield Group(members, int(shares.argmax()))
        elif len(members) >= least_rows:
            yield Group(members, NEW)


def find_groups(pool: Pool, young: Array, least_rows: float = 0) -> list[Group]:
    """The groups of recent rows that need balls of their own, the largest first.

    A group extends a cluster if it is the leading edge of one that moves, or touches one of those
    that are ``young``: made by an update, from as much of it as had come by then.
    """
    return sorted(_groups(pool, young, least_rows), key=lambda group: -len(group.members))


def place_centers(rows: Array, balls: Array, most: int) -> Array:
    """By k-means, from the rows' balls in the tree's order."""
    chosen = np.unique(balls, return_inverse=True)[1]
    chosen = chosen * min(chosen.max() + 1, most) // (chosen.max() + 1)
    for _ in range(_ROUNDS):
        adder = Adder(np.zeros((chosen.max() + 1, rows.shape[1])))
        adder.add(rows, chosen)
        sums = adder.sums()
        centers = sums.means(sums.counts > 0)
        chosen = Index.exhaustive(centers)(rows)
    return centers
