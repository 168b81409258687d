"""Choosing a plot, and drawing it on a screen or into a file."""

from __future__ import annotations

import io
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._base.errors import ParameterError
from .._base.settings import check_choice
from .._inputs.row_grid import RowGrid
from .._model import Model
from .._storage.folder import Folder
from .._storage.guards import check_beside, check_file_target
from .._storage.stored import StoredResult
from . import PANELS, PLOT_KINDS
from .ball_plot import draw_balls
from .charts import draw_decision, draw_evidence, draw_granularity
from .coloring import Coloring
from .cube_plot import Cube, draw_cube
from .plane import choose_columns

Columns: TypeAlias = Sequence[str | int] | str | None

_CHARTS = {"decision": draw_decision, "evidence": draw_evidence, "granularity": draw_granularity}
_SIZES = {"overview": (13.0, 8.5), "balls": (7.5, 6.0), "map": (7.5, 6.0)}
_CHART_SIZE = (7.0, 4.5)
_ENDINGS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


class Subject(NamedTuple):
    """Each part is fetched only if a plot needs it. Predicted labels have a map, but no model."""

    model: Callable[[], Model]
    cube: Callable[[], Cube | None] = lambda: None
    names: Callable[[], Mapping[int, str]] = dict
    coloring: Callable[[], Coloring] | None = None


def _obstacle(model: Model, kind: str) -> str | None:
    if kind == "evidence" and model.clustering is None:
        return "These balls are not clustered, so there is no evidence for a cluster count."
    if kind == "granularity" and model.gamma is None:
        return f"method={model.settings.method!r} has no gamma or delta to plot against."
    return None


def _drawing(subject: Subject, kind: str, columns: Columns) -> Callable[[Axes], None]:
    """Refuse a plot before a figure is opened for it."""
    for name, value in (("columns", columns), ("color", subject.coloring)):
        if value is not None and kind != "balls":
            raise ParameterError(f"{name} belongs to the plot of the balls, not to {kind!r}.")
    if kind == "map":
        if (cube := subject.cube()) is None:
            raise ParameterError(
                "A map shows the clusters of a cube, whose rows lie on two dimensions or more. "
                "Choose another kind of plot."
            )
        return partial(draw_cube, cube=cube, names=subject.names())
    model = subject.model()
    if obstacle := _obstacle(model, kind):
        raise ParameterError(f"{obstacle} Choose another kind of plot.")
    if kind == "balls":
        positions, coloring = (
            choose_columns(model, columns),
            subject.coloring and subject.coloring(),
        )
        return lambda ax: draw_balls(ax, model, positions, subject.names(), coloring)
    return partial(_CHARTS[kind], model=model)


def plot(subject: Subject, kind: str, columns: Columns, ax: Axes | None) -> Axes:
    """Draw one plot into ``ax``, or into a new figure that pyplot shows."""
    check_choice("kind", kind, PANELS)
    draw = _drawing(subject, kind, columns)
    if ax is None:
        _, ax = pyplot.subplots(figsize=_SIZES.get(kind, _CHART_SIZE), layout="constrained")
    draw(ax)
    return ax


def figure(subject: Subject, kind: str, columns: Columns = None) -> Figure:
    """A figure for a file. It needs no screen and leaves nothing behind in pyplot."""
    check_choice("kind", kind, PLOT_KINDS)
    page = Figure(figsize=_SIZES.get(kind, _CHART_SIZE), layout="constrained")
    if kind != "overview":
        _drawing(subject, kind, columns)(page.add_subplot())
        return page
    draw, model = _drawing(subject, "balls", columns), subject.model()
    charts = [chart for chart in _CHARTS if not _obstacle(model, chart)]
    if model.clustering and model.clustering.hierarchy:  # density peaks played no part
        charts.remove("decision")
    if cube := subject.cube():
        halves = page.add_gridspec(2, height_ratios=(2, 1))
        top, bottom = page.add_subfigure(halves[0]), page.add_subfigure(halves[1])
        left, main = top.subplots(1, 2)
        draw_cube(left, cube, subject.names())
        sides = list(bottom.subplots(1, len(charts), squeeze=False)[0])
    else:
        grid = page.add_gridspec(len(charts), 2, width_ratios=(5, 3), hspace=0.06)
        main = page.add_subplot(grid[:, 0])
        sides = [page.add_subplot(grid[row, 1]) for row in range(len(charts))]
    draw(main)
    for ax, chart in zip(sides, charts, strict=True):
        _CHARTS[chart](ax, model)
    return page


def write_figure(page: Figure, target: Folder, **options: Any) -> None:
    """Write a file that appears whole or not at all, in the format that its name says."""
    buffer = io.BytesIO()
    ending = target.location.rpartition(".")[2].lower()
    page.savefig(buffer, format=ending, dpi=130, bbox_inches="tight", **options)
    target.write("", buffer.getvalue())


def cube_of(result: StoredResult, grid: RowGrid | None) -> Cube | None:
    rows = result.rows
    return Cube.of(grid, rows.lazy("labels") if grid and "labels" in rows.names else None)


def save_plot(
    result: StoredResult,
    output: str | os.PathLike[str],
    kind: str = "overview",
    *,
    columns: Columns = None,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
    grid: Callable[[], RowGrid | None] = lambda: None,
) -> str:
    """Draw a plot of a result into a file, and return the file's location."""
    check_beside(result, os.fspath(output))
    check_file_target(target := Folder(output, storage_options), _ENDINGS, overwrite)
    subject = Subject(lambda: result.model, lambda: cube_of(result, grid()), lambda: result.names)
    write_figure(figure(subject, kind, columns), target)
    return target.location
