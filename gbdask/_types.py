"""The plain bundles of arrays that pass between layers."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ._settings import BallSettings, ClusterSettings

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]

SKIPPED = -1
"""The label, ball and leaf of a row that was left out for a missing value."""


class Tree(NamedTuple):
    """A binary tree of balls as flat arrays, in pre-order: node 0 is the root."""

    left: Array  # (nodes,) int64, -1 at a leaf
    right: Array  # (nodes,) int64, -1 at a leaf
    pivots: Array  # (nodes, 2, columns) float64; a row goes left unless pivot 1 is nearer
    sizes: Array  # (nodes,) int64
    centers: Array  # (nodes, columns) float64
    mean_radii: Array  # (nodes,) float64
    max_radii: Array  # (nodes,) float64
    coverage: Array  # (nodes,) int64, the rows within the mean radius


class Balls(NamedTuple):
    """The nodes that partition the rows, from left to right."""

    nodes: Array  # (balls,) int64, positions in the tree
    sizes: Array  # (balls,) int64
    centers: Array  # (balls, columns) float64
    mean_radii: Array  # (balls,) float64
    max_radii: Array  # (balls,) float64
    abnormal: Array  # (balls,) bool, true for the parts of a ball that was found abnormal


class Evidence(NamedTuple):
    """How strongly the data supports each cluster count. Higher is better."""

    n_clusters: Array  # (candidates,) int64, ascending
    scores: Array  # (candidates,) float64


class Clustering(NamedTuple):
    """A cluster for each ball."""

    labels: Array  # (balls,) int32
    evidence: Evidence
    sigma: float | None = None  # the kernel width that the spectral clusterer used


class Scaler(NamedTuple):
    """Rows become ``(row - offsets) / factors``, or get unit length if ``kind`` is "unit"."""

    kind: str | None
    offsets: Array  # (columns,) float64
    factors: Array  # (columns,) float64


@dataclass
class Model:
    """All that a fit learns. Nothing here has one entry per row. Lengths are in scaled units."""

    settings: BallSettings  # as asked for, "auto" included
    gamma: float | None  # as used; None for a method that does not prune
    delta: float | None
    split: str  # as used: "diameter", "sweep" or "2-means"
    n_rows: int  # skipped rows included
    feature_names: tuple[str, ...] | None
    scaler: Scaler
    tree: Tree
    balls: Balls
    sample: Array  # (at most 10,000, columns) scaled rows picked by index, for plots
    cluster_settings: ClusterSettings | None = None
    clustering: Clustering | None = None

    @property
    def n_skipped(self) -> int:
        return self.n_rows - int(self.tree.sizes[0])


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
