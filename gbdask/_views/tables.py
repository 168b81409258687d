"""The balls and the clusters as data frames."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import InputError
from .._base.stats import drawn
from .._base.text import NOT_CLUSTERED
from .._base.types import DATE, Array, Balls
from .._clusterers.groups import pool
from .._model import Model
from .._storage.stored import StoredResult
from .._transform import Transform
from .._transform.table import as_dates

_OF_SPARSE = 100  # columns in the table of balls


class LabelledBalls(NamedTuple):
    """The part of a model that the tables need. The tree is several times larger."""

    balls: Balls
    labels: Array | None
    transform: Transform
    feature_names: tuple[str, ...] | None
    noise_rows: Array | None = None
    names: Mapping[int, str] = {}  # that the user gave to clusters
    stability: Array | None = None  # of each ball's cluster
    is_weighted: bool = False

    @classmethod
    def of(cls, model: Model) -> LabelledBalls:
        found = cls(model.balls, None, model.transform, model.feature_names)
        found, clustering = found._replace(is_weighted=bool(model.weight_unit)), model.clustering
        if clustering is None:
            return found
        return found._replace(
            labels=clustering.labels,
            noise_rows=clustering.noise_rows,
            names=clustering.names,
            stability=clustering.membership and clustering.membership.stability,
        )

    @classmethod
    def read(cls, result: StoredResult) -> LabelledBalls:
        parts = result.parts
        labels, noise = parts.array("balls/labels"), parts.array("balls/noise_rows")
        return cls(
            parts.group("balls", Balls),
            labels,
            parts.transform(),
            parts.feature_names(),
            noise,
            result.names,
            parts.array("membership/stability"),
            "weights" in result.layouts,
        )

    def groups(self) -> tuple[Array, Array]:
        """The ids of the clusters, ascending, and the position among them of each ball's."""
        if self.labels is None:
            raise InputError(NOT_CLUSTERED)
        return np.unique(self.labels, return_inverse=True)

    def cluster_stability(self) -> Array:
        """By ascending id. NaN where the clusterer has no way to tell."""
        firsts = np.unique(self.groups()[1], return_index=True)[1]
        if self.stability is None:
            return np.full(len(firsts), np.nan)
        return self.stability[firsts].astype(np.float64)

    def members(self) -> Array:
        """The rows of each ball that are not noise."""
        return self.balls.sizes - (0 if self.noise_rows is None else self.noise_rows)

    def member_weights(self) -> Array:
        """What those weigh. A ball's noise is taken to weigh as its other rows do."""
        members, balls = self.members(), self.balls
        return balls.weights * (members / balls.sizes.clip(1)) if self.is_weighted else members

    def weights(self) -> Array:
        """The same as a count of rows, except in a cluster that is all noise, or weighs nothing."""
        assert self.labels is not None
        own, total = self.member_weights(), self.balls.weights.sum()
        own = own * (self.balls.sizes.sum() / total) if self.is_weighted and total else own
        return np.where(np.isin(self.labels, self.labels[own > 0]), own, self.balls.mass)


def _with_centers(
    table: pd.DataFrame, centers: Array, found: LabelledBalls, most: int | None = None
) -> pd.DataFrame:
    """In the ``most`` columns that vary most. The prefix keeps their names apart from ours."""
    transform, shown = found.transform, found.transform.shown
    places: Any = range(len(shown))
    if most is not None:
        spreads = transform.restore(drawn(centers, 200)).var(axis=0)
        places = np.sort(np.argsort(-spreads, kind="stable")[:most])
    values, names = transform.restore_some(centers, places), [f"center_{shown[k]}" for k in places]
    own = pd.DataFrame(values, table.index, names)
    for k in (k for k, place in enumerate(places) if transform.kind_shown(place) == DATE):
        own.isetitem(k, as_dates(values[:, k]))
    return pd.concat([table, own], axis=1)


def ball_table(found: LabelledBalls) -> pd.DataFrame:
    balls = found.balls
    columns = {} if found.labels is None else {"label": found.labels}
    columns |= {
        "rows": balls.sizes,
        **({"weight": balls.weights} if found.is_weighted else {}),
        "mean_radius": balls.mean_radii,
        "max_radius": balls.max_radii,
        "abnormal": balls.abnormal,
    }
    table = pd.DataFrame(columns, pd.RangeIndex(len(balls.sizes), name="ball_id"))
    return _with_centers(
        table, balls.means, found, _OF_SPARSE if found.transform.takes_sparse else None
    )


def cluster_table(found: LabelledBalls) -> pd.DataFrame:
    """Noise is left out: from the rows exactly, and from the centres ball by ball."""
    balls, (labels, members) = found.balls, found.groups()
    rows, weights = (np.bincount(members, v) for v in (found.members(), found.member_weights()))
    _, centers, spreads = pool(members, found.weights(), balls.means, balls.mean_radii)
    columns = {
        "rows": rows.astype(np.int64),
        **({"weight": weights} if found.is_weighted else {}),
        "share": weights / (balls.weights if found.is_weighted else balls.sizes).sum(),
        "stability": found.cluster_stability(),
        "balls": np.bincount(members),
        "abnormal_balls": np.bincount(members, balls.abnormal).astype(np.int64),
        "spread": spreads,
    }
    table = pd.DataFrame(columns, pd.Index(labels, name="label"))
    if found.names:
        table.insert(0, "name", [found.names.get(label) for label in labels.tolist()])
    return _with_centers(table, centers, found)


def cluster_centers(found: LabelledBalls) -> Array:
    balls, transform = found.balls, found.transform
    means = pool(found.groups()[1], found.weights(), balls.means, balls.mean_radii)[1]
    centers = transform.restore(means)
    if not transform.takes_sparse:
        return centers
    whole = np.zeros((len(centers), transform.n_columns))  # 0 in the columns that are not used
    whole[:, np.array(transform._replace(feature_names=None).shown)] = centers
    return whole
