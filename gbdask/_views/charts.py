"""The charts that help to choose parameters."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from .._base.text import counted, listed
from .._base.types import Array, Balls
from .._clusterers.dpc import decision_graph, relative_density
from .._kernels.walks import prune
from .._model import Model
from .._tree.auto import auto_gamma
from .._tree.cut import cut_tree
from .._tree.grow import leaf_rows
from .._tree.nodes import frontier
from .outliers import BINS_PER_DECADE, LEAST_SCORE
from .style import (
    ACCENT,
    INK,
    ball_colors,
    best_of_each,
    describe,
    dot_area,
    dots,
    legend_beside,
    number_points,
)

_ROUND_DELTAS = np.array([0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1.0])
_GAMMAS = 18
_MOST_MEASURED = 20_000  # balls in a decision graph, whose cost can grow as their square


def _above_zero(values: Array) -> Array:
    """Give zeros a place on a logarithmic axis, just beyond the least of the rest."""
    positive = values[values > 0]
    return np.where(values > 0, values, positive.min() / 4 if len(positive) else 1.0)


def _plain_ticks(axis: Axis) -> None:
    """Write ordinary numbers along a logarithmic axis that spans few powers of ten."""
    low, high = np.log10(axis.get_view_interval())
    if high - low < 3:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set(major_formatter=StrMethodFormatter("{x:,g}"), minor_formatter=NullFormatter())


def _measured(density: Array, peaks: Array) -> Array:
    """All the balls or, of too many, the peaks, the densest and an even draw from the rest."""
    if len(density) <= _MOST_MEASURED:
        return np.arange(len(density))
    half, order = _MOST_MEASURED // 2, np.argsort(-density, kind="stable")
    drawn = np.linspace(half, len(order) - 1, half).astype(int)
    return np.unique(np.concatenate([peaks[:half], order[:half], order[drawn]]))


def draw_decision(ax: Axes, model: Model) -> None:
    everyone = relative_density(model.balls)
    peaks = np.empty(0, int) if model.clustering is None else best_of_each(model, everyone)
    shown = _measured(everyone, peaks)
    density, reach = decision_graph(Balls(*(column[shown] for column in model.balls)))
    points = np.column_stack([_above_zero(density), _above_zero(reach)])
    colors = ball_colors(model)[shown]
    ax.set(xscale="log", yscale="log")
    dots(ax, points, dot_area(len(points)), colors)
    ax.margins(0.05, 0.13)
    ax.autoscale_view()
    _plain_ticks(ax.xaxis)
    _plain_ticks(ax.yaxis)
    notes = [] if density.all() else ["Far left: density 0."]
    if model.clustering is not None:
        peaks = np.searchsorted(shown, peaks[np.isin(peaks, shown)])
        area = 60 if len(peaks) <= 10 else 20
        dots(ax, points[peaks], area, colors[peaks], edgecolors=INK, linewidths=0.8)
        if len(peaks) <= 10:  # peaks lie close together, so more numbers would cover them
            number_points(ax, points[peaks], model.clustering.labels[shown[peaks]], shift=9)
        notes.insert(0, "Ringed: each cluster's densest ball.")
    title = "Density-peaks decision graph"
    if len(shown) < len(everyone):
        title += f" of {counted(len(shown), 'ball')}"
    x, y = "density, relative to the densest ball", "distance to a denser ball"
    describe(ax, title, x, y, " ".join(notes))


def draw_evidence(ax: Axes, model: Model) -> None:
    assert model.clustering is not None and model.cluster_settings is not None
    counts, scores = model.clustering.evidence
    used = len(np.unique(model.clustering.labels))
    how = "chosen" if model.cluster_settings.n_clusters == "auto" else "asked for"
    size = 4 if len(counts) < 60 else 2 if len(counts) < 300 else 0
    ax.plot(counts, scores, "o-", color=ACCENT, markersize=size, lw=1)
    ax.axvline(used, color=INK, linestyle="--", linewidth=1, label=f"{used:,} {how}", zorder=1)
    if hierarchy := model.clustering.hierarchy:
        ax.axhline(0, color="#999999", linewidth=1, label="no structure", zorder=1)
        levels = hierarchy.levels[hierarchy.levels > 1]
        if len(levels):
            label = f"levels:\n{listed(map(str, levels.tolist()))}"
            heights = hierarchy.scores[levels - 1]
            ax.plot(levels, heights, "o", color=INK, markersize=10, fillstyle="none", label=label)
    if max(counts.max(), used) > 30:
        ax.set_xscale("log")
        _plain_ticks(ax.xaxis)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(15, integer=True, steps=[1, 2, 5], min_n_ticks=1))
    legend_beside(ax)
    describe(ax, "Evidence for the number of clusters", "clusters", "evidence (higher is better)")


def draw_scores(ax: Axes, histogram: Array) -> None:
    first, last = np.flatnonzero(histogram)[[0, -1]]
    edges = LEAST_SCORE * 10 ** (np.arange(first, last + 2) / BINS_PER_DECADE)
    ax.stairs(histogram[first : last + 1], edges, fill=True, color=ACCENT)
    limits = min(edges[0], 0.5) / 1.1, max(edges[-1], 2.0) * 1.1
    ax.set(xscale="log", yscale="log", xlim=limits, ylim=(0.6, max(2 * histogram.max(), 10)))
    _plain_ticks(ax.xaxis)
    ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    describe(ax, "Outlier scores", "score", "rows")


def ball_counts(model: Model, gammas: Array, delta: float) -> list[int]:
    """The balls that pruning leaves. The anomaly pass and refinement may need the input."""
    tree = model.tree
    bare = tree.without_planes()
    rows = leaf_rows("pojg", delta, int(tree.sizes[0]))
    grown = cut_tree(bare, replace(model.settings, anomaly="off"), rows).tree
    inner = grown.left >= 0
    return [
        len(frontier(grown, prune(grown.right, inner, grown.coverage, grown.mean_radii, gamma)))
        for gamma in gammas.tolist()
    ]


def _deltas(least: float) -> list[float]:
    """The stored tree serves no delta below its own."""
    larger = _ROUND_DELTAS[1.2 * least <= _ROUND_DELTAS]
    picked = np.linspace(len(larger) - 1, 0, min(len(larger), 4)).round().astype(int)
    return [least, *larger[picked[::-1]].tolist()]


def _gammas(model: Model) -> Array:
    """From where even the root's radius does not matter to where the least difference does."""
    tree, leaves = model.tree, model.tree.left < 0
    typical = auto_gamma(tree.mean_radii[leaves], tree.sizes[leaves])
    least = 0.01 * min(typical, 1.0 / (tree.mean_radii[0] or 1.0))
    return np.unique(np.append(np.geomspace(least, 50 * typical, _GAMMAS), model.gamma or least))


def draw_granularity(ax: Axes, model: Model) -> None:
    assert model.gamma is not None and model.delta is not None
    gammas, deltas = _gammas(model), _deltas(model.delta)
    for delta, shade in zip(deltas, np.linspace(0.0, 0.85, len(deltas)), strict=True):
        counts = ball_counts(model, gammas, delta)
        ax.plot(gammas, counts, color=colormaps["viridis"](shade), label=f"delta {delta:.3g}")
    [count] = ball_counts(model, np.array([model.gamma]), model.delta)
    label = f"gamma {model.gamma:.4g},\nas used"
    ax.plot(model.gamma or gammas[0], count, "o", color=INK, markerfacecolor="white", label=label)
    ax.set_xscale("log")
    if model.delta < 0.1:
        ax.set_yscale("log")
        _plain_ticks(ax.yaxis)
    else:
        ax.set_ylim(0, 1.05 * ax.get_ylim()[1])
        ax.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    legend_beside(ax)
    note = "Before abnormal balls are split" + (
        ", and before refinement." if model.codebook else "."
    )
    describe(ax, "Balls against gamma and delta", "gamma", "balls", note)
