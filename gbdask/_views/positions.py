"""Saying where a row lies in a cube."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._inputs.row_grid import RowGrid
from .._text import printable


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
