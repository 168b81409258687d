"""The plain bundles of arrays that pass between layers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

SKIPPED = -1
"""The label, ball and leaf of a row that was left out for a missing value. Noise has that label."""


CATEGORY, DATE = "category", "date"
"""The kinds of column that are no numbers. The form of a date's text may follow its kind."""


class Legend(NamedTuple):
    """What a table's floats stand for, where they are no numbers."""

    kinds: dict[int, str]  # by position among the columns in use
    texts: Callable[[int, Array], list[str]]  # of some codes of a category


class Tree(NamedTuple):
    """A binary tree of balls as flat arrays, in pre-order: node 0 is the root."""

    left: Array  # (nodes,) int64, -1 at a leaf
    right: Array  # (nodes,) int64, -1 at a leaf
    pivots: Array  # (nodes, 2, columns) float64; a row goes left unless pivot 1 is nearer
    sizes: Array  # (nodes,) int64
    centers: Array  # (nodes, columns) float64
    mean_radii: Array  # (nodes,) float64
    max_radii: Array  # (nodes,) float64
    coverage: Array  # (nodes,) int64, the rows within the mean radius; 0 if they were not counted

    @property
    def has_planes(self) -> bool:
        return bool(self.centers.shape[1])

    def without_planes(self) -> Tree:
        """With no columns, it can be pruned, but can take no rows."""
        return self._replace(centers=self.centers[:, :0].copy(), pivots=self.pivots[..., :0].copy())


class _BallFields(NamedTuple):
    nodes: Array  # (balls,) int64, positions in the tree; of a refined ball, where it began
    sizes: Array  # (balls,) int64, rows
    centers: Array  # (balls, columns) float64
    mean_radii: Array  # (balls,) float64, like all distances here, from the centre
    max_radii: Array  # (balls,) float64
    abnormal: Array  # (balls,) bool: part of an abnormal ball or, if refined, abnormal itself
    mass: Array = np.empty(0)  # (balls,) float64: `weights` as a count of usual rows, at least 1
    means: Array = np.empty(0)  # (balls, columns) float64, of the rows
    mean_squares: Array = np.empty(0)  # (balls,) float64, of the distances
    weights: Array = np.empty(0)  # (balls,) float64, the sum of the rows' own


class Balls(_BallFields):
    """A partition of the rows: nodes of the tree from left to right or, if refined, by centre.

    The last four fields may be left out if each row weighs 1 and each centre is its rows' mean.
    """

    def __new__(cls, *values: Array, **named: Array) -> Balls:
        given = dict(zip(cls._fields, values, strict=False)) | named
        with np.errstate(over="ignore"):
            mass, squares = np.asarray(given["sizes"], np.float64), np.square(given["mean_radii"])
        usual = {"mass": mass, "means": given["centers"], "mean_squares": squares}
        usual["weights"] = mass.copy()
        return super().__new__(cls, **usual | given)


class Codebook(NamedTuple):
    """A row of refined balls goes to its nearest centre here, found through the cells."""

    centers: Array  # the balls' own, except in a model of version 0.2
    cells: Array  # (balls,) int32
    cell_centers: Array  # (cells, columns) float64
    unusual: float  # a squared distance beyond which a row may probe more cells
    # (entries, 3) int32: a step, a ball, and whether the step added that ball. Added balls are not
    # searched. In each step, a row that is in one of the step's balls goes to the nearest of them.
    divisions: Array | None = None
    # Between round clusters: a row goes to the nearest ball in the region of its nearest mean.
    regions: Array | None = None  # (balls,) int32; it ends before any balls that were added later
    region_means: Array | None = None  # (regions, columns) float64
    # The balls after the first so many are for the rows that a sample missed. A row goes to the
    # nearest of them if that is nearer than its own, and its own is beyond the square ``far``.
    n_sampled: int = 0
    far: float | None = None

    def only(self, kept: Array) -> Codebook:
        """Without the balls that no row chose."""
        return self._replace(
            centers=self.centers[kept],
            cells=self.cells[kept],
            regions=None if self.regions is None else self.regions[kept[: len(self.regions)]],
            n_sampled=int(kept[: self.n_sampled].sum()),
        )


class Surroundings(NamedTuple):
    """A row's outlier score is ``sqrt(squared distance to its centre + spread) / unit``."""

    spreads: Array  # (balls,) float64
    units: Array  # (balls,) float64
    scores: Array  # (balls,) float32, the usual score of a row

    @property
    def log_reach(self) -> Array:
        """Of a usual row of each ball: its score, as a length."""
        return np.asarray(np.log(np.maximum(self.scores, 1e-30), dtype=float) + np.log(self.units))


class Graph(NamedTuple):
    """The links between balls. Widths and gaps are logs of squared lengths, over the unit."""

    volumes: Array  # (balls,) float64, the weight of all a ball's links, to itself too
    widths: Array  # (balls,) float32
    first: Array  # (links,) int32
    second: Array  # (links,) int32
    weights: Array  # (links,) float32
    gaps: Array  # (links,) float32
    unit: float  # the squared width that 95% of the rows' balls stay within
    dimension: float  # that the balls fill

    def sums(self, values: Array) -> Array:
        """For each ball, of a value for each link."""
        count = len(self.volumes)
        return np.bincount(self.first, values, count) + np.bincount(self.second, values, count)


class Hierarchy(NamedTuple):
    """Merge ``i`` makes group ``balls + i``. Undoing the last ``k - 1`` leaves ``k`` clusters."""

    children: Array  # (balls - 1, 2) int64
    costs: Array  # (balls - 1,) float64, logs
    scores: Array  # float64, the evidence for 1 cluster, 2, and so on to the most there can be
    levels: Array  # int64, the counts worth looking at, ascending
    noise_scores: Array  # (balls,) float32, before any ``min_cluster_size``; infinite without noise
    # Version 0.2 has none of the rest.
    chosen: int = 0  # the count that "auto" stands for
    alike: Array | None = None  # int64, the other counts that score about as well, ascending
    votes: Array | None = None  # (votes, balls - 1, 2) int32, the children of each one that voted

    @property
    def automatic_count(self) -> int:
        return self.chosen or int(self.scores.argmax()) + 1


class Membership(NamedTuple):
    """What turns a row's ball and outlier score into its probability, or makes it noise."""

    firmness: Array  # (balls,) float32, the share of a ball's links that stay in its cluster
    usual_scores: Array  # (balls,) float32, the score of a row as dense as the cluster's median
    noise_scores: Array  # (balls,) float32, above which a row is noise
    stability: Array | None = None  # (balls,) float32, of the ball's cluster; NaN with no hierarchy


class Evidence(NamedTuple):
    """How strongly the data supports each cluster count. Higher is better."""

    n_clusters: Array  # (candidates,) int64, ascending
    scores: Array  # (candidates,) float64

    def by_count(self) -> dict[int, float]:
        return dict(zip(self.n_clusters.tolist(), self.scores.tolist(), strict=True))


class Clustering(NamedTuple):
    """A cluster for each ball."""

    labels: Array  # (balls,) int32
    evidence: Evidence
    sigma: float | None = None  # the kernel width that the spectral clusterer used
    hierarchy: Hierarchy | None = None
    membership: Membership | None = None
    noise_rows: Array | None = None  # (balls,) int64, once the rows have been labelled
    names: dict[int, str] = {}  # noqa: RUF012  (the user's, by cluster id; never changed in place)
    next_id: int = 0  # above every id that earlier results of its chain used
    edited: tuple[int, ...] = ()  # the clusters that the user made, by a split or a merge

    @property
    def first_unused(self) -> int:
        """The id for a new cluster."""
        return max(self.next_id, int(self.labels.max()) + 1)


class Manifest(NamedTuple):
    """The files of an input, in the order of their rows. A single array has one entry."""

    names: Array  # (files,) int64, digests
    stamps: Array  # (files,) int64, digests of sizes and times; 0 if there are none
    rows: Array  # (files,) int64


class Added(NamedTuple):
    """What updates keep, in order to find new clusters without reading old rows."""

    recent: Array  # (rows, columns) a sample of the latest rows, transformed, the newest last
    young: Array  # int64, the balls of the clusters that updates made
    n_fitted_balls: int  # the others were added
    n_fitted_rows: int  # in the model's sample; the others stand for the added balls


class History(NamedTuple):
    """The sizes of the clusters in the last runs of a chain, the present one last."""

    ids: Array  # (clusters,) int32
    sizes: Array  # (runs, clusters) int64


@dataclass
class StageRecord:
    """What one stage of a run cost."""

    seconds: float = 0.0
    passes: float = 0.0  # rows read, from the input or from scratch, over the rows of the input
    bytes_read: int = 0  # as decoded
    bytes_written: int = 0  # before compression
    tasks: int = 0
    tasks_resumed: int = 0  # skipped thanks to a checkpoint


@dataclass
class RunRecord:
    """What a run cost, by stage, in the order in which the stages began."""

    stages: dict[str, StageRecord] = field(default_factory=dict)
    upper_levels: int = 0
    subtrees: int = 0
