"""Settling all that is "auto" into plain values, so that no later stage has to decide."""

from __future__ import annotations

import logging
import math
from typing import NamedTuple

from .._base.errors import ParameterError
from .._base.settings import BallSettings, ClusterSettings
from .._base.types import Array
from .._refinement.rounds import SAMPLED_PER_LEAF
from .._refinement.search import NARROW_COLUMNS
from .._transform import Transform
from .._tree.auto import auto_delta, choose_split, delta_for
from .._tree.grow import Grower, leaf_rows
from .._tree.upper.sampled import Sampling
from .core import Model

XIE_MAX_ROWS = 1_000_000
_PIVOT_ROWS = 200  # of every sqrt(n), so that pivots are taken from dozens of rows for each leaf
_BALLS_PER_CLUSTER = 3
_KEPT_VALUES = 2**22  # nodes times columns: 100 MB


class Choices(NamedTuple):
    """What a fit does. It follows from the settings and the rows, and never from the workers."""

    settings: BallSettings  # as asked for
    made_for: str | None  # the clusterer that the balls should suit
    transform: Transform
    n_rows: int  # of the input
    tree_rows: int  # that the tree is grown from; `grown_rows`, until the skipped ones are counted
    delta: float | None  # None for a method that has none
    delta_is_auto: bool
    split: str | None  # None until the rows have been probed
    refining_stride: int  # refinement samples one of every so many rows; 0 if there is none

    @classmethod
    def of(
        cls,
        settings: BallSettings,
        made_for: str | None,
        transform: Transform,
        n_rows: int,
        delta: float | None = None,
    ) -> Choices:
        """From the input's shape alone. A ``delta`` takes the place of that in the settings."""
        refines = settings.refines_for(made_for)
        split = settings.split if settings.split != "auto" else "means" if refines else None
        split = "2-means" if settings.method == "cheng" else split
        if settings.method == "pojg" and settings.delta != "auto":
            delta = delta or settings.delta
        is_auto = settings.method == "pojg" and delta is None
        new = cls(settings, made_for, transform, n_rows, 0, delta, is_auto, split, 0)
        new = new.for_tree_of(new.grown_rows)
        return new._replace(refining_stride=refines * max(1, new.leaf_rows // SAMPLED_PER_LEAF))

    @classmethod
    def of_model(cls, model: Model, n_rows: int) -> Choices:
        """Those that made a model, for sending ``n_rows`` rows through it."""
        new = cls.of(model.settings, model.made_for, model.transform, n_rows)
        return new._replace(
            tree_rows=int(model.tree.sizes[0]),
            delta=model.delta,
            split=model.split,
            refining_stride=max(1, new.refining_stride) * (model.codebook is not None),
        )

    def through(self, transform: Transform) -> Choices:
        """With another transform. What is "auto" depends on its width."""
        if transform.width == self.transform.width:
            return self._replace(transform=transform)
        delta = None if self.delta_is_auto else self.delta
        return Choices.of(self.settings, self.made_for, transform, self.n_rows, delta)

    def for_tree_of(self, rows: int) -> Choices:
        auto = float(auto_delta(rows, self.transform.width, self.made_for))
        return self._replace(tree_rows=rows, delta=auto if self.delta_is_auto else self.delta)

    def given(self, n_used: int, sample: Array) -> Choices:
        """Settle the rest, now that the rows are counted and sampled."""
        split = self.split or choose_split(n_used, sample)
        if self.split is None:
            logging.getLogger("gbdask").info("Splitting by %s.", split)
        return self.for_tree_of(n_used)._replace(split=split)

    @property
    def refines(self) -> bool:
        return self.refining_stride > 0

    @property
    def grown_rows(self) -> int:
        """Those of the input, or of the sample that stands for it."""
        return min(self.n_rows, self.settings.max_samples or self.n_rows)

    @property
    def takes_sample(self) -> bool:
        return self.grown_rows < self.n_rows

    @property
    def prunes_upper_tree(self) -> bool:
        """A ball that is to be refined is never so large. That saves counting their coverage."""
        return not (self.refines and self.split == "means")

    @property
    def keeps_planes(self) -> bool:
        """Whether the tree keeps its centres and pivots. Wide refined balls need neither.

        They only spare a re-cut the growing of a new tree, and take twice the room of the balls.
        """
        width = self.transform.width
        is_costly = self.takes_sample or self.expected_nodes * width > _KEPT_VALUES
        return not (self.refines and width > NARROW_COLUMNS and is_costly)

    @property
    def leaf_rows(self) -> int:
        return leaf_rows(self.settings.method, self.delta, self.tree_rows)

    @property
    def expected_nodes(self) -> int:
        n = self.tree_rows
        if self.settings.method == "xie":
            return 2 * n // 5 + 1
        return int(min(2 * n, 3 * math.sqrt(n) / (self.delta or 1.0)))  # cheng's leaves: sqrt(n)

    @property
    def sampling(self) -> Sampling:
        """For the upper levels of the "means" split."""
        return Sampling.of(self.grown_rows, self.transform.width)

    @property
    def grower(self) -> Grower:
        assert self.split is not None
        root, seed = math.isqrt(self.tree_rows), self.settings.random_state
        most = self.sampling.largest_leaf if self.split == "means" else 0
        stride = max(1, root // _PIVOT_ROWS)
        return Grower(self.split, self.leaf_rows, root, seed, means_rows=most, means_stride=stride)


def choose(
    settings: BallSettings,
    clusters: ClusterSettings | None,
    n_rows: int,
    n_columns: int,
    names: tuple[str, ...] | None = None,
    sparse: bool = False,
) -> Choices:
    """For a fit of an input of this shape. Refuses one that the settings do not suit."""
    transform = Transform.of(settings, n_columns, names, sparse)
    choices = Choices.of(settings, clusters.clusterer if clusters else None, transform, n_rows)
    if clusters is not None:
        clusters.check_rows(n_rows)
    if settings.method == "xie" and choices.grown_rows > XIE_MAX_ROWS:
        raise ParameterError(
            f"method='xie' makes a ball for about every 5 rows, so it takes at most "
            f"{XIE_MAX_ROWS:,} rows; the input has {n_rows:,}. Use method='pojg'."
        )
    return choices


def finer_choices(model: Model, clusters: ClusterSettings | None) -> Choices | None:
    """If there are fewer balls than the clusters asked for, those that may give enough."""
    count, balls, settings = (
        clusters.n_clusters if clusters else "auto",
        model.balls,
        model.settings,
    )
    if count == "auto" or count <= len(balls.sizes) or not balls.max_radii.any():
        return None
    made = Choices.of_model(model, model.n_rows)
    n, rows = made.tree_rows, made.leaf_rows
    if not made.delta_is_auto or rows == 1 or count > n:
        return None
    if settings.gamma != "auto" and n >= _BALLS_PER_CLUSTER * count * rows:
        return None  # there are leaves enough, and the user's gamma prunes them
    delta = delta_for(max(1, rows * len(balls.sizes) // (_BALLS_PER_CLUSTER * count)), n)
    return Choices.of(settings, model.made_for, model.transform, model.n_rows, delta)
