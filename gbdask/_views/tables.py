"""The balls and the clusters as data frames."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._clusterers.groups import pool
from .._types import Array, Balls, Scaler


class LabelledBalls(NamedTuple):
    """The part of a model that the tables need. The tree is several times larger."""

    balls: Balls
    labels: Array | None
    scaler: Scaler
    feature_names: tuple[str, ...] | None


def _with_centers(table: pd.DataFrame, centers: Array, found: LabelledBalls) -> pd.DataFrame:
    """The prefix keeps the user's column names apart from ours."""
    names = [f"center_{name}" for name in found.feature_names or range(centers.shape[1])]
    unscaled = centers * found.scaler.factors + found.scaler.offsets
    return pd.concat([table, pd.DataFrame(unscaled, table.index, names)], axis=1)


def ball_table(found: LabelledBalls) -> pd.DataFrame:
    balls = found.balls
    columns = {} if found.labels is None else {"label": found.labels}
    columns |= {
        "rows": balls.sizes,
        "mean_radius": balls.mean_radii,
        "max_radius": balls.max_radii,
        "abnormal": balls.abnormal,
    }
    table = pd.DataFrame(columns, pd.RangeIndex(len(balls.sizes), name="ball_id"))
    return _with_centers(table, balls.centers, found)


def cluster_table(found: LabelledBalls) -> pd.DataFrame:
    assert found.labels is not None
    balls = found.balls
    labels, members = np.unique(found.labels, return_inverse=True)
    rows, centers, spreads = pool(members, balls.sizes, balls.centers, balls.mean_radii)
    columns = {
        "rows": rows.astype(np.int64),
        "share": rows / rows.sum(),
        "balls": np.bincount(members),
        "abnormal_balls": np.bincount(members, balls.abnormal).astype(np.int64),
        "spread": spreads,
    }
    table = pd.DataFrame(columns, pd.Index(labels, name="label"))
    return _with_centers(table, centers, found)
