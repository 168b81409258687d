"""How far new rows have left those that a model was made from.

Rows are compared with rows. A distance to a centre would not do: the rows of a fit are nearer to
their own centres than any later row can be.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.stats import sampled_positions
from .._base.types import Array
from .._clusterers.groups import pool
from .._model import Model
from .._model.outputs import outputs_for
from .._refinement.search import Index

REFIT_DRIFT = 0.1
"""The drift from which a refit is due."""

_USUAL = 0.9  # the share of old rows whose nearest other row is not far
COMPARED_ROWS = 2048  # of each kind
_LEAST_ROWS = 9  # of a cluster, so that it has a tenth to leave out
_CHANCE = 3.0  # standard errors
MOVED = 0.25
"""The shift of a cluster's centre, in spreads, from which it has moved."""


class Labelled(NamedTuple):
    rows: Array
    labels: Array

    def drawn(self, most: int) -> Labelled:
        chosen = sampled_positions(0, len(self.rows), -(-len(self.rows) // most) or 1)
        return Labelled(self.rows[chosen], self.labels[chosen])


def samples(model: Model, latest: Array) -> tuple[Labelled, Labelled]:
    """The rows that a model's clusters were made from, and later ones, labelled by their balls.

    A cluster that creeps gets balls as it goes, but is still judged by where it began.
    """
    assert model.clustering is not None
    labels, added, count = model.clustering.labels, model.added, len(model.sample)
    balls = outputs_for(model, np.concatenate([model.sample, latest]), "ball_ids")[0]
    own = np.arange(count)
    if added is not None:
        own = own[(own < added.n_fitted_rows) | np.isin(balls[:count], added.young)]
    return Labelled(model.sample[own], labels[balls[own]]), Labelled(latest, labels[balls[count:]])


def drift(old: Labelled, new: Labelled) -> float:
    """The share of new rows that lie far from every old row, beyond what chance gives.

    Far is farther than nine in ten old rows of the same cluster lie from their nearest other. So
    rows like the old ones give 0, whichever clusters they come in, and rows elsewhere give 1.
    """
    if len(old.rows) <= _LEAST_ROWS or not len(new.rows):
        return 0.0
    search = Index.exhaustive(old.rows.astype(np.float64))
    old, new = old.drawn(COMPARED_ROWS), new.drawn(COMPARED_ROWS)
    usual = search.on_threads(old.rows, 2).squares[:, 1]
    found = search.on_threads(new.rows).squares[:, 0]
    counts = np.bincount(old.labels, minlength=new.labels.max() + 1)
    # The clusters with few old rows are judged together.
    kinds, own = (
        np.where(counts[rows.labels] < _LEAST_ROWS, -1, rows.labels) for rows in (old, new)
    )
    n_far, expected = 0, 0.0
    for kind in np.unique(own).tolist():
        theirs = usual[kinds == kind]
        theirs, ours = np.sort(theirs if len(theirs) >= _LEAST_ROWS else usual), found[own == kind]
        limit = theirs[int(_USUAL * (len(theirs) + 1)) - 1]
        n_far += int(np.count_nonzero(ours > limit))
        expected += len(ours) * (np.count_nonzero(theirs > limit) + 1) / (len(theirs) + 1)
    return max(0.0, float((n_far - expected) / (len(found) - expected)))


def is_refit_due(amount: float, n_rows: int) -> bool:
    """Whether a drift that was measured on so many rows is large, and no matter of chance."""
    error = np.sqrt((1 - _USUAL) / _USUAL / max(1, min(n_rows, COMPARED_ROWS)))
    return bool(amount >= max(REFIT_DRIFT, _CHANCE * error))


def shifts(old: Labelled, new: Labelled) -> dict[int, float]:
    """For the clusters that have moved, the distance between their two means, in spreads."""

    def moments(some: Labelled) -> dict[int, tuple[float, Array, float]]:
        ids, members = np.unique(some.labels, return_inverse=True)
        ones = np.ones(len(members))
        pooled = zip(*pool(members, ones, some.rows.astype(np.float64), 0 * ones), strict=True)
        return dict(zip(ids.tolist(), pooled, strict=True))

    before, after, found = moments(old), moments(new), {}
    for label in sorted(before.keys() & after.keys()):
        (m, center, spread), (n, moved, new_spread) = before[label], after[label]
        if min(m, n) >= _LEAST_ROWS and (spread := max(spread, new_spread)) > 0.0:
            shift = float(np.sqrt(np.square(moved - center).sum()) / spread)
            if shift > max(MOVED, (_CHANCE + 1) * np.sqrt(1 / m + 1 / n)):
                found[label] = shift
    return found
