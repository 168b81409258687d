"""Plots as files."""

from __future__ import annotations

import io
import os
from typing import Any

from matplotlib.figure import Figure

from .._storage.folder import Folder
from .._storage.guards import check_apart, check_file_target
from .._storage.stored import StoredResult
from .plots import Columns, figure

_ENDINGS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


def write_figure(page: Figure, target: Folder, **options: Any) -> None:
    """Write a file that appears whole or not at all, in the format that its name says."""
    buffer = io.BytesIO()
    ending = target.location.rpartition(".")[2].lower()
    page.savefig(buffer, format=ending, dpi=130, bbox_inches="tight", **options)
    target.write("", buffer.getvalue())


def save_plot(
    result: StoredResult,
    output: str | os.PathLike[str],
    kind: str = "overview",
    *,
    columns: Columns = None,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> str:
    """Draw a plot of a result into a file, and return the file's location."""
    target = Folder(output, storage_options)
    check_apart(target.location, result.folder.location, "the result")
    if (location := result.provenance["input"]["location"]) is not None:
        check_apart(target.location, location)
    check_file_target(target, _ENDINGS, overwrite)
    write_figure(figure(result.model, kind, columns), target)
    return target.location
