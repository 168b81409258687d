"""Choosing a plot, and giving it somewhere to be drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._errors import ParameterError
from .._settings import check_choice
from .._types import Model
from .ball_plot import draw_balls
from .charts import draw_decision, draw_evidence, draw_granularity
from .kinds import PANELS, PLOT_KINDS
from .plane import choose_columns

Columns: TypeAlias = Sequence[str | int] | str | None

_CHARTS = {"decision": draw_decision, "evidence": draw_evidence, "granularity": draw_granularity}
_SIZES = {"overview": (13.0, 8.5), "balls": (7.5, 6.0)}
_CHART_SIZE = (7.0, 4.5)


def _obstacle(model: Model, kind: str) -> str | None:
    if kind == "evidence" and model.clustering is None:
        return "These balls are not clustered, so there is no evidence for a cluster count."
    if kind == "granularity" and model.gamma is None:
        return f"method={model.settings.method!r} has no gamma or delta to plot against."
    return None


def _check(model: Model, kind: str, columns: Columns) -> list[int] | None:
    """Refuse a plot before a figure is opened for it. Returns the positions of the columns."""
    if obstacle := _obstacle(model, kind):
        raise ParameterError(f"{obstacle} Choose another kind of plot.")
    if columns is not None and kind in _CHARTS:
        raise ParameterError(f"columns belongs to the plot of the balls, not to {kind!r}.")
    return choose_columns(model, columns)


def _draw(ax: Axes, model: Model, kind: str, positions: list[int] | None) -> None:
    if kind == "balls":
        draw_balls(ax, model, positions)
    else:
        _CHARTS[kind](ax, model)


def plot(model: Model, kind: str, columns: Columns, ax: Axes | None) -> Axes:
    """Draw one plot into ``ax``, or into a new figure that pyplot shows."""
    check_choice("kind", kind, PANELS)
    positions = _check(model, kind, columns)
    if ax is None:
        _, ax = pyplot.subplots(figsize=_SIZES.get(kind, _CHART_SIZE), layout="constrained")
    _draw(ax, model, kind, positions)
    return ax


def figure(model: Model, kind: str, columns: Columns = None) -> Figure:
    """A figure for a file. It needs no screen and leaves nothing behind in pyplot."""
    check_choice("kind", kind, PLOT_KINDS)
    positions = _check(model, kind, columns)
    page = Figure(figsize=_SIZES.get(kind, _CHART_SIZE), layout="constrained")
    if kind != "overview":
        _draw(page.add_subplot(), model, kind, positions)
        return page
    charts = [chart for chart in _CHARTS if not _obstacle(model, chart)]
    grid = page.add_gridspec(len(charts), 2, width_ratios=(5, 3), hspace=0.06)
    draw_balls(page.add_subplot(grid[:, 0]), model, positions)
    for row, chart in enumerate(charts):
        _CHARTS[chart](page.add_subplot(grid[row, 1]), model)
    return page
