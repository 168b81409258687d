"""All that a fit learns."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from .._base.errors import ParameterError
from .._base.settings import BallSettings, ClusterSettings
from .._base.types import (
    Added,
    Array,
    Balls,
    Clustering,
    Codebook,
    Graph,
    History,
    Manifest,
    Surroundings,
    Tree,
)
from .._transform import Transform


@dataclass
class Model:
    """Nothing here has one entry per row. Lengths are in transformed units."""

    settings: BallSettings  # as asked for, "auto" included
    gamma: float | None  # as used; None for a method that does not prune
    delta: float | None
    split: str  # as used: "diameter", "sweep", "means" or "2-means"
    n_rows: int  # of the input, skipped rows included
    n_skipped: int
    transform: Transform
    tree: Tree
    balls: Balls
    sample: Array  # (at most 10,000, columns) transformed rows picked by index, for plots
    cluster_settings: ClusterSettings | None = None
    clustering: Clustering | None = None
    made_for: str | None = None  # the clusterer that `Choices` were made for, as a record
    codebook: Codebook | None = None  # None unless the balls are refined
    surroundings: Surroundings | None = None  # likewise
    graph: Graph | None = None
    manifest: Manifest | None = None  # None unless the input has a location
    added: Added | None = None  # None until an update
    history: History | None = None  # None unless this follows another model
    weight_unit: float | None = None  # the weight that is a mass of 1; None without weights

    def with_balls(self, balls: Balls) -> Model:
        """Those of a fit, once they hold all its rows. Rows of weight 0 are not in the tree."""
        return replace(self, balls=balls, n_skipped=self.n_rows - int(balls.sizes.sum()))

    def least_mass(self, settings: ClusterSettings) -> int | None:
        """``min_cluster_size``, which is a weight."""
        size = settings.min_cluster_size
        return size and math.ceil(size / (self.weight_unit or 1))

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        return self.transform.feature_names

    @property
    def has_borders(self) -> bool:
        """Straight ones, between round clusters."""
        return self.codebook is not None and self.codebook.regions is not None

    @property
    def n_features(self) -> int:
        """The input's columns. The balls have ``transform.width``."""
        return self.transform.n_columns

    @property
    def n_used(self) -> int:
        """The rows in the balls. The tree may have been grown from fewer."""
        return int(self.balls.sizes.sum())


def check_comparable(
    old: Model, what: str, n_columns: int, names: tuple[str, ...] | None, balls: BallSettings
) -> None:
    """Ids can be carried over only between clusters of one space."""
    if old.n_features != n_columns or (old.feature_names and names and old.feature_names != names):
        reason = "has other columns"
    elif (old.settings.scale == "unit") != (balls.scale == "unit"):
        reason = "differs in --scale unit"
    elif old.settings.metric != balls.metric:
        reason = "has another --metric"
    elif old.settings.prepare != balls.prepare:
        reason = "has another --prepare"
    elif old.clustering is None:
        reason = "was not clustered"
    else:
        return
    raise ParameterError(
        f"The previous {what} {reason}, so its clusters cannot be compared with the new ones. "
        "Give the options that it was made with, such as --prepare, --metric and --columns. Or "
        "leave out --previous (previous=) to number the clusters afresh."
    )
