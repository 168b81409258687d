"""Carry cluster ids from one result to the next, from the two sets of balls alone.

Two clusters are taken for the same if they cover the same ground: a ball counts towards the
cluster of the nearest ball of the other result, provided that the two balls touch. Clusters left
over still pair up if they are of similar extent and each centre is within the other's reach.
"""

from __future__ import annotations

from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from sklearn.neighbors import NearestNeighbors

from .._base.types import Array
from .._clusterers.groups import pool
from .._model import Model

_LEAST_SHARE = 0.25  # of the smaller cluster's rows, for two clusters to cover the same ground
_REACH = 2.0  # in spreads; also the largest ratio of two spreads that count as similar
_MOVED = 0.25  # in spreads


class Renumbering(NamedTuple):
    labels: Array  # (balls,) int32
    next_id: int  # the first id that no result of the chain has used
    changes: dict[str, Any]


class _Clusters:
    """The balls of a model and the clusters that they form, in the units of ``frame``."""

    def __init__(self, model: Model, frame: Model) -> None:
        assert model.clustering is not None
        balls, own, target = model.balls, model.transform.scaling, frame.transform.scaling
        ratios, shifts = (
            own.factors / target.factors,
            (own.offsets - target.offsets) / target.factors,
        )
        if model.settings.metric != "euclidean":  # directions have no units to convert
            ratios, shifts = np.ones(1), np.zeros(1)
        stretch = np.sqrt(np.mean(ratios**2))
        centers = balls.centers * ratios + shifts
        unit = frame.tree.max_radii[0] or 1.0  # keeps the squares below within range
        self.ball_centers = (centers - frame.tree.centers[0]) / unit
        self.ball_radii = balls.max_radii * stretch / unit
        self.ball_sizes = balls.sizes
        self.ids, self.members = np.unique(model.clustering.labels, return_inverse=True)
        self.sizes, self.centers, self.spreads = pool(
            self.members, balls.sizes, self.ball_centers, balls.mean_radii * stretch / unit
        )

    def entry(self, cluster: int) -> dict[str, Any]:
        return {"id": int(self.ids[cluster]), "rows": int(self.sizes[cluster])}


def _nearest(points: Array, others: Array) -> tuple[Array, Array]:
    nearest = NearestNeighbors(n_neighbors=1).fit(others).kneighbors(points)[1][:, 0]
    return np.linalg.norm(points - others[nearest], axis=1), nearest


def _rows_touching(these: _Clusters, those: _Clusters) -> Counter[tuple[int, int]]:
    distances, nearest = _nearest(these.ball_centers, those.ball_centers)
    reach = these.ball_radii + those.ball_radii[nearest] + 1e-12
    rows: Counter[tuple[int, int]] = Counter()
    for ball in np.flatnonzero(distances <= reach):
        rows[these.members[ball], those.members[nearest[ball]]] += these.ball_sizes[ball]
    return rows


def _pairs_on_common_ground(new: _Clusters, old: _Clusters) -> list[tuple[int, int]]:
    """Most rows first, so that the larger part of a split or of a merger keeps the id."""
    forward, backward = _rows_touching(new, old), _rows_touching(old, new)
    shared = {(i, j): min(rows, backward[j, i]) for (i, j), rows in forward.items()}
    return [
        (i, j)
        for (i, j), rows in sorted(shared.items(), key=lambda item: (-item[1], item[0]))
        if rows >= _LEAST_SHARE * min(new.sizes[i], old.sizes[j])
    ]


def _pairs_nearby(new: _Clusters, old: _Clusters) -> list[tuple[int, int]]:
    distances, nearest = _nearest(new.centers, old.centers)
    low = np.minimum(new.spreads, old.spreads[nearest])
    high = np.maximum(new.spreads, old.spreads[nearest])
    alike = (distances <= _REACH * low) & (high <= _REACH * low)
    return [(int(i), int(nearest[i])) for i in np.argsort(distances, kind="stable") if alike[i]]


def _match(new: _Clusters, old: _Clusters) -> dict[int, int]:
    matches: dict[int, int] = {}
    taken = set()
    for i, j in _pairs_on_common_ground(new, old) + _pairs_nearby(new, old):
        if i not in matches and j not in taken:
            matches[i] = j
            taken.add(j)
    return matches


def _moves(new: _Clusters, old: _Clusters, matches: dict[int, int]) -> list[dict[str, Any]]:
    moves = []
    for i, j in sorted(matches.items(), key=lambda match: match[1]):
        spread = max(new.spreads[i], old.spreads[j])
        shift = np.linalg.norm(new.centers[i] - old.centers[j]) / spread if spread > 1e-12 else 0
        if shift > _MOVED:
            moves.append(
                new.entry(i) | {"rows_before": int(old.sizes[j]), "shift": round(float(shift), 3)}
            )
    return moves


def renumber(model: Model, previous: Model, next_id: int) -> Renumbering:
    """Give each cluster its id in ``previous``, or else an id from ``next_id`` on."""
    new, old = _Clusters(model, model), _Clusters(previous, model)
    matches = _match(new, old)
    appeared = [i for i in range(len(new.ids)) if i not in matches]
    vanished = sorted(set(range(len(old.ids))) - set(matches.values()))
    new.ids[list(matches)] = old.ids[list(matches.values())]
    new.ids[appeared] = next_id + np.arange(len(appeared))
    changes = {
        "kept": len(matches),
        "appeared": [new.entry(i) for i in appeared],
        "vanished": [old.entry(j) for j in vanished],
        "moved": _moves(new, old, matches),
    }
    return Renumbering(new.ids[new.members], next_id + len(appeared), changes)
