"""Cutting a grown tree into balls: the stop rule, then the anomaly pass."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.settings import BallSettings
from .._base.types import Array, Balls, Tree
from .._kernels.growth import Limits, is_abnormal
from .._kernels.walks import prune
from .auto import auto_gamma
from .nodes import frontier, owners, reachable, trim


class Cut(NamedTuple):
    """A tree with nothing below what the cut needs, and its balls."""

    tree: Tree
    balls: Balls
    gamma: float | None
    limits: Limits
    unsplit: Array  # abnormal leaves: grow them under ``limits`` and cut again


def _radius_falls(tree: Tree) -> Array:
    """Xie's stop rule: does splitting lower the size-weighted mean radius?"""
    left, right, sizes, radii = tree.left, tree.right, tree.sizes, tree.mean_radii
    return sizes[left] / sizes * radii[left] + sizes[right] / sizes * radii[right] < radii


def anomaly_limits(
    settings: BallSettings, sizes: Array, mean_radii: Array, max_radii: Array
) -> Limits:
    """The thresholds among these balls. A cut takes them once, over those that pruning left."""
    if settings.anomaly == "off" or settings.method == "cheng":
        return Limits()
    if settings.method == "xie":
        return Limits(max_radius=2.0 * float(max(max_radii.mean(), np.median(max_radii))))
    size = np.inf if settings.anomaly == "wide" else float(sizes.mean()) / 2.0
    return Limits(mean_radius=2.0 * float(mean_radii.mean()), size=size)


def _stop_rule(tree: Tree, grown: Array, settings: BallSettings) -> tuple[Array, float | None]:
    if settings.method == "cheng":
        return grown, None
    if settings.method == "xie":
        return grown & _radius_falls(tree), None
    if settings.gamma == "auto":
        leaves = frontier(tree, grown)
        gamma = float(auto_gamma(tree.mean_radii[leaves], tree.sizes[leaves]))
    else:
        gamma = settings.gamma
    return prune(tree.right, grown, tree.coverage, tree.mean_radii, gamma), gamma


def cut_tree(tree: Tree, settings: BallSettings, leaf_rows: int) -> Cut:
    """Cut a tree that was grown to ``leaf_rows`` or further, as if it had been grown just so."""
    grown = (tree.sizes > leaf_rows) & (tree.left >= 0)
    opened, gamma = _stop_rule(tree, grown, settings)
    opened = opened & reachable(tree, opened)
    pruned = frontier(tree, opened)

    measures = tree.sizes, tree.mean_radii, tree.max_radii
    limits = anomaly_limits(settings, *(values[pruned] for values in measures))
    abnormal = is_abnormal(limits, *measures)
    opened |= abnormal & (tree.left >= 0)
    opened &= reachable(tree, opened)
    nodes = frontier(tree, opened)
    from_abnormal = abnormal[pruned][owners(tree, pruned)[nodes]]
    unsplit = abnormal[nodes]

    tree, kept = trim(tree, grown | opened)
    nodes = np.searchsorted(kept, nodes)
    balls = Balls(
        nodes,
        tree.sizes[nodes],
        tree.centers[nodes],
        tree.mean_radii[nodes],
        tree.max_radii[nodes],
        from_abnormal,
    )
    return Cut(tree, balls, gamma, limits, nodes[unsplit])
