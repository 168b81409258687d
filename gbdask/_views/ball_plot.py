"""The balls, coloured by cluster."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.ticker import MaxNLocator

from .._base.stats import group_medians
from .._base.text import counted
from .._base.types import Array
from .._model import Model
from .neighbor_map import LEAST_BALLS, neighbor_map
from .plane import Plane, frame, make_plane
from .style import (
    INK,
    ball_colors,
    describe,
    dot_area,
    dots,
    noise_balls,
    number_points,
)

_MOST_OUTLINES = 6000  # more would only hide each other
_FAITHFUL = 0.9  # the share of the spread that principal axes must show


def draw_balls(ax: Axes, model: Model, positions: list[int] | None) -> None:
    """Show the balls in the columns at ``positions``, or else in a view of all the columns."""
    colors, plane = ball_colors(model), make_plane(model, positions)
    if plane.explained < _FAITHFUL and len(colors) >= LEAST_BALLS:
        points, names = neighbor_map(model), ["", ""]
        note = _by_neighbors(ax, model, points, colors)
    else:
        names = [*plane.names, "rows in the ball"][:2]
        points, note = _on_axes(ax, model, plane, colors)
    if model.clustering is not None:
        chosen = _to_number(model, points / ax.viewLim.size)
        number_points(ax, points[chosen], model.clustering.labels[chosen])
    noise = " Pale grey: balls of noise." if noise_balls(model).any() else ""
    describe(ax, _title(model), names[0], names[1], note + noise)


def _by_neighbors(ax: Axes, model: Model, points: Array, colors: Array) -> str:
    sizes = model.balls.sizes
    order = np.random.default_rng(0).permutation(len(sizes))
    areas = np.clip(sizes / sizes.mean(), 0.2, 6.0) * np.clip(30_000 / len(sizes), 2.0, 50.0)
    dots(ax, points[order], areas[order], colors[order], alpha=0.8)
    ax.autoscale_view()
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return "A dot for each ball, beside its neighbours (t-SNE). Long distances mean little."


def _on_axes(ax: Axes, model: Model, plane: Plane, colors: Array) -> tuple[Array, str]:
    low, high = frame(plane, model)
    points = np.clip(plane.centers, low, high)
    beyond = (points != plane.centers).any(axis=1)
    if len(plane.names) == 1:
        points = np.column_stack([points, model.balls.sizes])
        note = _on_a_line(ax, model, plane, colors, low[0], high[0])
    else:
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        note = _on_a_plane(ax, model, plane, colors, np.flatnonzero(~beyond))
    _mark_centers(ax, points, colors, beyond, model.balls.abnormal)
    return points, note


def _title(model: Model) -> str:
    title = f"{counted(model.n_used, 'row')} in {counted(len(model.balls.sizes), 'ball')}"
    if model.clustering is None:
        return title
    return f"{title} and {counted(len(np.unique(model.clustering.labels)), 'cluster')}"


def _to_number(model: Model, points: Array) -> Array:
    """The balls, from the largest cluster down and from its middle out. Small ones count as far."""
    assert model.clustering is not None
    members, sizes = np.unique(model.clustering.labels, return_inverse=True)[1], model.balls.sizes
    middles = np.column_stack([group_medians(axis, sizes, members) for axis in points.T])
    distances = np.linalg.norm(points - middles[members], axis=1) + (sizes < np.median(sizes))
    return np.lexsort(
        (distances, noise_balls(model), members, -np.bincount(members, sizes)[members])
    )


def _on_a_line(ax: Axes, model: Model, plane: Plane, colors: Array, low: float, high: float) -> str:
    sizes, centers = model.balls.sizes, plane.centers[:, 0]
    top = 1.15 * sizes.max()
    counts, edges = np.histogram(plane.sample[:, 0], 100, (low, high))
    ax.stairs(counts * 0.85 * top / max(counts.max(), 1), edges, fill=True, color="#e4e4e4")
    reach = model.balls.max_radii * plane.stretch[0]
    starts, ends = np.clip([centers - reach, centers + reach], low, high)
    seen = ends - starts > 1e-3 * (high - low)
    ax.hlines(sizes[seen], starts[seen], ends[seen], colors[seen].tolist(), linewidth=1.2)
    ax.set(xlim=(low, high), ylim=(0, top))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    return "Lines: each ball's extent. Grey: a histogram of sampled rows."


def _on_a_plane(ax: Axes, model: Model, plane: Plane, colors: Array, shown: Array) -> str:
    width, height = ax.viewLim.size / plane.stretch
    ax.set_box_aspect(np.clip(height / width, 0.5, 1.0))
    if len(model.balls.sizes) > _MOST_OUTLINES:
        return "Dots: the centres of the balls."
    dots(ax, plane.sample, dot_area(4 * len(plane.sample)) / 2, "#777777", alpha=0.5, zorder=1)
    _outline(ax, model, plane, colors, shown, max(width, height))
    shrunk = ", shrunk to fit two dimensions" if model.n_features > 2 else ""
    shrunk = ", as at the equator" if model.transform.on_globe else shrunk
    return f"Circles: max radii{shrunk}. Grey: {counted(len(plane.sample), 'sampled row')}."


def _outline(
    ax: Axes, model: Model, plane: Plane, colors: Array, shown: Array, view: float
) -> None:
    """Wide balls go first and are faint, so that they hide nothing, unless they hold many rows."""
    shown = shown[np.argsort(-model.balls.max_radii[shown])]
    radii, colors = np.minimum(model.balls.max_radii[shown], 10 * view), colors[shown]
    strength = 1.0 / np.maximum(radii / (0.06 * view), 1.0) ** 3
    strength /= max(1.0, 2 * np.sum(strength * (radii / view) ** 2))
    strength = np.maximum(strength, np.minimum(20 * model.balls.sizes[shown] / model.n_rows, 1.0))
    circles = EllipseCollection(
        2 * radii * plane.stretch[0],
        2 * radii * plane.stretch[1],
        np.zeros(len(shown)),
        units="xy",
        offsets=plane.centers[shown],
        offset_transform=ax.transData,
        facecolors=np.column_stack([colors, 0.2 * strength]),
        edgecolors=np.column_stack([colors, np.maximum(0.9 * strength, 0.3 / len(shown) ** 0.2)]),
        linewidths=0.8 if len(shown) < 500 else 0.4,
        rasterized=len(shown) > 1000,
    )
    ax.add_collection(circles, autolim=False)


def _mark_centers(ax: Axes, points: Array, colors: Array, beyond: Array, abnormal: Array) -> None:
    # In tree order, the last clusters would cover the others wherever they overlap.
    inside = np.random.default_rng(0).permutation(np.flatnonzero(~beyond))
    alpha = np.clip(3e4 / len(points), 0.35, 1.0)
    dots(ax, points[inside], dot_area(len(points)), colors[inside], alpha=alpha)
    if count := int(beyond.sum()):
        label = f"{counted(count, 'ball')} farther out, shown on the edge"
        area = dot_area(4 * count) + 6
        dots(ax, points[beyond], area, colors[beyond], marker="D", clip_on=False, label=label)
    if count := int(abnormal.sum()):
        label, area = counted(count, "abnormal ball"), dot_area(4 * count) + 3
        style = {"marker": "x", "linewidths": 0.8 if count < 300 else 0.4, "clip_on": False}
        dots(ax, points[abnormal], area, INK, label=label, **style)
    if beyond.any() or abnormal.any():
        legend = ax.legend(loc="upper right", fontsize=8, borderpad=0.3, handletextpad=0.2)
        for handle in filter(None, legend.legend_handles):
            handle.set(sizes=[18], linewidth=0.8, color=INK)
