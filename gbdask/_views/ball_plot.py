"""The balls, coloured by cluster or by a column."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from .._base.text import counted, printable
from .._base.types import SKIPPED, Array
from .._model import Model
from .ball_map import BallMap, anchor_balls
from .captions import MOST_CAPTIONS, Captions, plain_text
from .coloring import Coloring
from .palette import label_colors
from .plane import Plane
from .style import (
    INK,
    ball_colors,
    describe,
    dot_area,
    dots,
    legend_beside,
    noise_balls,
    number_points,
)
from .summary import short_number

_MOST_OUTLINES = 6000  # more would only hide each other
_REACH = 3.0  # points, that names keep from the centres of the balls


def draw_balls(
    ax: Axes,
    model: Model,
    positions: list[int] | None,
    names: Mapping[int, str] | None = None,
    coloring: Coloring | None = None,
) -> None:
    """Show the balls in the columns at ``positions``, or else in a view of all the columns."""
    placed = BallMap.of(model, positions)
    colors = ball_colors(model) if coloring is None else _colors_with_key(ax, coloring)
    low, high = placed.limits(with_names=bool(names))
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    points = np.clip(placed.points, low, high)
    if placed.plane is None:
        note = _by_neighbors(ax, model, points, colors)
    else:
        note = _on_axes(ax, model, placed.plane, points, colors)
    if model.clustering is not None:
        labels = model.clustering.labels
        groups = np.unique(labels, return_inverse=True)[1]
        order = anchor_balls(groups, model.balls.sizes, noise_balls(model), points)
        firsts = order[np.sort(np.unique(labels[order], return_index=True)[1])]
        named = [i for i in firsts if labels[i] in (names or ())][:MOST_CAPTIONS]
        if len(rest := order[~np.isin(labels[order], labels[named])]):
            number_points(ax, points[rest], labels[rest])
        if names and named:
            anchors = {int(labels[i]): points[i] for i in named}
            Captions(ax, points, _REACH, anchors, names, in_color=coloring is None)
    if coloring is None and noise_balls(model).any():
        note += " Pale grey: balls of noise."
    elif coloring is not None and model.clustering is not None:
        note += " Numbers: clusters."
    x, y = placed.axis_names() or ("", "")
    describe(ax, _title(model), x, y, note)


def _colors_with_key(ax: Axes, coloring: Coloring) -> Array:
    """Grey is for a ball without a value, or with a rare category."""
    name = printable(coloring.name, 50)
    if coloring.categories is not None:
        keys = dict(enumerate(coloring.categories))
        keys |= {SKIPPED: "other or none"} if SKIPPED in coloring.values else {}
        patches = [Patch(color=color) for color in label_colors(np.array(list(keys)))]
        legend_beside(ax, patches, [f" {text}" for text in keys.values()])  # "_" would hide one
        assert ax.legend_ is not None
        ax.legend_.set_title(name)
        ax.legend_.get_title().set(fontsize=9, **plain_text(name))
        return label_colors(coloring.values)
    scale = ScalarMappable(Normalize(*coloring.limits()), "viridis")
    bar = ax.figure.colorbar(scale, ax=ax, shrink=0.6)
    bar.set_label(name, **plain_text(name))
    if coloring.times:
        bar.ax.yaxis.set_major_formatter(lambda value, _: short_number(coloring.restore(value)))
    shades = colormaps["viridis"](coloring.shades())[:, :3]
    return np.where(np.isnan(coloring.values)[:, None], label_colors(np.array(SKIPPED)), shades)


def _by_neighbors(ax: Axes, model: Model, points: Array, colors: Array) -> str:
    sizes = model.balls.sizes
    order = np.random.default_rng(0).permutation(len(sizes))
    areas = np.clip(sizes / sizes.mean(), 0.2, 6.0) * np.clip(30_000 / len(sizes), 2.0, 50.0)
    dots(ax, points[order], areas[order], colors[order], alpha=0.8)
    ax.set(xticks=[], yticks=[])
    ax.spines[:].set_visible(False)
    return "A dot for each ball, beside its neighbours (t-SNE). Long distances mean little."


def _on_axes(ax: Axes, model: Model, plane: Plane, points: Array, colors: Array) -> str:
    beyond = (points[:, : len(plane.names)] != plane.centers).any(axis=1)
    if len(plane.names) == 1:
        note = _on_a_line(ax, model, plane, colors, *ax.get_xlim())
    else:
        note = _on_a_plane(ax, model, plane, colors, np.flatnonzero(~beyond))
    _mark_centers(ax, points, colors, beyond, model.balls.abnormal)
    return note


def _title(model: Model) -> str:
    title = f"{counted(model.n_used, 'row')} in {counted(len(model.balls.sizes), 'ball')}"
    if model.clustering is None:
        return title
    return f"{title} and {counted(len(np.unique(model.clustering.labels)), 'cluster')}"


def _on_a_line(ax: Axes, model: Model, plane: Plane, colors: Array, low: float, high: float) -> str:
    sizes, centers = model.balls.sizes, plane.centers[:, 0]
    top = 1.15 * sizes.max()
    counts, edges = np.histogram(plane.sample[:, 0], 100, (low, high))
    ax.stairs(counts * 0.85 * top / max(counts.max(), 1), edges, fill=True, color="#e4e4e4")
    reach = model.balls.max_radii * plane.stretch[0]
    starts, ends = np.clip([centers - reach, centers + reach], low, high)
    seen = ends - starts > 1e-3 * (high - low)
    ax.hlines(sizes[seen], starts[seen], ends[seen], colors[seen].tolist(), linewidth=1.2)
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
        if ax.legend_ is not None:  # the key to the colours stays
            ax.add_artist(ax.legend_).set_clip_on(False)
        legend = ax.legend(loc="upper right", fontsize=8, borderpad=0.3, handletextpad=0.2)
        for handle in filter(None, legend.legend_handles):
            handle.set(sizes=[18], linewidth=0.8, color=INK)
