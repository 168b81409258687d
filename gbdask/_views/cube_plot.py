"""Where the rows of a cube lie: in words, and as a picture of their labels."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from .._base.text import counted, printable
from .._base.types import SKIPPED, Array
from .._inputs.row_grid import RowGrid
from .._inputs.values import with_known_shape
from .captions import caption
from .palette import label_colors
from .style import describe, legend_beside

_MOST_CELLS = 800  # along a side
_MOST_KEYS = 20
_ACROSS = re.compile(r"x|lon|longitude|rlon|easting|columns?|cols?|width", re.IGNORECASE)
_DOWN = re.compile(r"y|lat|latitude|rlat|northing|rows?|height", re.IGNORECASE)


def along(grid: RowGrid, dim: str) -> Any:
    """The coordinate of a dimension, or None. Times that are stored as counts are of no use."""
    found = grid.coordinates.get(dim)
    usable = found and found.dims == (dim,) and " since " not in str(found.attributes.get("units"))
    return found.values if found and usable else None


def position(grid: RowGrid, dim: str, index: int) -> str:
    """As "x=2.5" by the coordinate, or else as "x[7]"."""
    if (values := along(grid, dim)) is None:
        return f"{printable(dim, 30)}[{index}]"
    value = np.asarray(values[index])[()]
    if isinstance(value, np.datetime64):
        value = np.datetime_as_string(value, "auto")
    text = f"{value:.8g}" if isinstance(value, np.floating) else value
    return f"{printable(dim, 30)}={printable(text, 30)}"


def cell_name(grid: RowGrid, row: int) -> str:
    indices = np.unravel_index(row, tuple(grid.sizes.values()))
    return ", ".join(
        position(grid, *each) for each in zip(grid.sizes, map(int, indices), strict=True)
    )


class Cube(NamedTuple):
    grid: RowGrid
    labels: Any  # flat: a NumPy or a Dask array

    @classmethod
    def of(cls, grid: RowGrid | None, labels: Any) -> Cube | None:
        """None unless there are labels, on two dimensions or more."""
        return cls(grid, labels) if grid and len(grid.sizes) > 1 and labels is not None else None


def _plane(sizes: dict[str, int]) -> tuple[str, str]:
    """The dimensions to draw down and across: by their names, or else the last long ones."""
    dims = sorted(sizes, key=lambda dim: sizes[dim] > 1)
    across = max(
        reversed(dims), key=lambda d: bool(_ACROSS.fullmatch(d)) - bool(_DOWN.fullmatch(d))
    )
    dims.remove(across)
    return max(reversed(dims), key=lambda dim: bool(_DOWN.fullmatch(dim))), across


def _ticks(grid: RowGrid, dim: str, cells: Array) -> Array | None:
    """The coordinates of the cells, if they can serve as an axis."""
    values = along(grid, dim)
    if values is None or values.dtype.kind not in "fiu" or len(cells) < 2:
        return None
    ticks = np.asarray(values[cells], np.float64)
    return ticks if (np.diff(ticks) > 0).all() or (np.diff(ticks) < 0).all() else None


def _edges(ticks: Array) -> Array:
    middles = (ticks[1:] + ticks[:-1]) / 2 if len(ticks) > 1 else ticks + 0.5
    return np.r_[2 * ticks[0] - middles[0], middles[: len(ticks) - 1], 2 * ticks[-1] - middles[-1]]


def _taken(labels: Any, rows: Array) -> Array:
    """Only the chunks that hold these rows are read, and none is kept."""
    order = np.argsort(rows, axis=None)
    taken = np.empty(rows.size, np.int32)
    taken[order] = np.asarray(with_known_shape(labels)[rows.ravel()[order]])
    return taken.reshape(rows.shape)


def draw_cube(ax: Axes, cube: Cube, names: Mapping[int, str] = {}) -> None:
    """Of further dimensions, the first slice is shown."""
    grid, sizes = cube.grid, cube.grid.sizes
    down, across = _plane(sizes)
    steps = {dim: -(-sizes[dim] // _MOST_CELLS) for dim in (down, across)}
    rows, columns = (np.arange(0, sizes[dim], step) for dim, step in steps.items())
    cells = {down: rows[:, None], across: columns}
    flat = np.ravel_multi_index([cells.get(dim, 0) for dim in sizes], tuple(sizes.values()))
    labels = _taken(cube.labels, np.asarray(flat))
    y, x = _ticks(grid, down, rows), _ticks(grid, across, columns)
    edges = _edges(columns if x is None else x), _edges(rows if y is None else y)
    ax.pcolormesh(*edges, label_colors(labels), rasterized=True)
    ax.yaxis.set_inverted(y is None)  # as in an image
    ax.set_box_aspect(np.clip(sizes[down] / sizes[across], 0.25, 2.0))
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 8))
    ax.locator_params(nbins=5)
    shown = np.unique(labels)
    if len(shown) <= _MOST_KEYS:
        keys = ["none" if k == SKIPPED else caption(k, names.get(k, "")) for k in shown.tolist()]
        legend_beside(ax, [Patch(color=color) for color in label_colors(shown)], keys)
    notes = [
        f"{position(grid, dim, 0)}, the first of {size:,}."
        for dim, size in sizes.items()
        if dim not in cells and size > 1
    ]
    if max(steps.values()) > 1:
        notes.append(f"One cell in every {steps[down]} by {steps[across]}.")
    title = f"Labels of {sizes[down]:,} by {counted(sizes[across], 'cell')}"
    describe(ax, title, printable(across, 50), printable(down, 50), " ".join(notes))
