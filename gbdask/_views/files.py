"""Views of a stored result as files."""

from __future__ import annotations

import io
import os
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from .._inputs.row_grid import RowGrid
from .._storage.folder import Folder
from .._storage.guards import check_beside, check_file_target
from .._storage.stored import StoredResult
from .cube_plot import Cube
from .plots import Columns, Subject, figure

_ENDINGS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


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
    subject = Subject(lambda: result.model, lambda: cube_of(result, grid()))
    write_figure(figure(subject, kind, columns), target)
    return target.location
