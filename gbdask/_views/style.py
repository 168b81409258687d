"""What the plots have in common: colours, titles and the numbers on clusters."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes

from .._base.types import SKIPPED, Array
from .._model import Model
from .captions import plain_text
from .palette import label_colors

INK = "#222222"
ACCENT = "#1f77b4"

_MOST_NUMBERS = 150


def noise_balls(model: Model) -> Array:
    """Those whose usual row is labelled noise."""
    clustering, settings = model.clustering, model.cluster_settings
    if clustering and clustering.membership and model.surroundings and settings and settings.noise:
        return np.asarray(model.surroundings.scores > clustering.membership.noise_scores)
    counted = clustering.noise_rows if clustering and clustering.noise_rows is not None else 0
    return np.asarray(2 * counted > model.balls.sizes)


def ball_colors(model: Model) -> Array:
    """An RGB row for each ball."""
    labels = model.clustering.labels if model.clustering else 0
    return label_colors(np.where(noise_balls(model), SKIPPED, labels))


def dot_area(count: int) -> float:
    """In points squared: smaller dots for more of them."""
    return float(np.clip(12_000 / max(count, 1), 1.5, 16.0))


def dots(ax: Axes, points: Array, area: Any, color: Any, **style: Any) -> None:
    """Dots are kept as pixels in an SVG or a PDF too, which they would otherwise bloat."""
    style = {"linewidths": 0, "rasterized": True, "zorder": 2} | style
    ax.scatter(points[:, 0], points[:, 1], area, color, **style)


def describe(ax: Axes, title: str, x: str, y: str, note: str = "") -> None:
    """Title a plot and its axes. The axes may bear a user's text, which is never parsed."""
    ax.set_title(title, fontsize=11, fontweight="bold")
    ax.set_xlabel(x, **plain_text(x))
    ax.set_ylabel(y, **plain_text(y))
    below: dict[str, Any] = {"xycoords": ax.xaxis.label, "textcoords": "offset points", "va": "top"}
    plain: dict[str, Any] = plain_text(note) | {"color": "#555555", "fontsize": 8}
    ax.annotate(note, (0.5, 0), (0, -4), ha="center", **plain, **below)
    ax.tick_params(labelsize=9)
    ax.spines[["top", "right"]].set_visible(False)


def legend_beside(ax: Axes, *entries: Any) -> None:
    legend = ax.legend(*entries, fontsize=8, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set(**plain_text(text.get_text()))


def number_points(ax: Axes, points: Array, labels: Array, shift: float = 0.0) -> None:
    """Write each label at the first of its points where it covers no earlier one."""
    left = set(list(dict.fromkeys(labels.tolist()))[:_MOST_NUMBERS])
    size = 10 if len(left) <= 20 else 7
    ax.apply_aspect()
    places = ax.transData.transform(points) * 72 / ax.figure.dpi
    room = size * np.array([0.7 * len(str(labels.max())) + 0.2, 1.0])
    style: dict[str, Any] = {
        "textcoords": "offset points",
        "ha": "center",
        "va": "center",
        "fontsize": size,
        "fontweight": "bold",
        "color": INK,
        "path_effects": [patheffects.withStroke(linewidth=2.5, foreground="white")],
        "in_layout": False,
    }
    written: list[int] = []
    for i, label in enumerate(labels.tolist()):
        if label in left and not (np.abs(places[written] - places[i]) < room).all(axis=1).any():
            written.append(i)
            left.remove(label)
            ax.annotate(str(label), tuple(points[i]), (0, shift), **style)


def best_of_each(model: Model, merit: Array) -> Array:
    """The ball of greatest merit in each cluster, from the largest cluster down."""
    assert model.clustering is not None
    members = np.unique(model.clustering.labels, return_inverse=True)[1]
    order = np.argsort(-merit, kind="stable")
    best = order[np.unique(members[order], return_index=True)[1]]
    return best[np.argsort(-np.bincount(members, model.balls.sizes), kind="stable")]
