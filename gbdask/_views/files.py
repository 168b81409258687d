"""Plots as files."""

from __future__ import annotations

import io
import os
from typing import Any

from matplotlib.figure import Figure

from .._errors import OutputError, ParameterError
from .._storage.folder import Folder
from .._storage.guards import check_apart
from .._storage.stored import StoredResult
from .plots import Columns, figure

_ENDINGS = (".png", ".jpg", ".jpeg", ".svg", ".pdf")


def write_figure(page: Figure, target: Folder, **options: Any) -> None:
    """Write a file that appears whole or not at all, in the format that its name says."""
    buffer = io.BytesIO()
    ending = target.location.rpartition(".")[2].lower()
    page.savefig(buffer, format=ending, dpi=130, bbox_inches="tight", **options)
    target.write("", buffer.getbuffer())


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
    if not target.location.lower().endswith(_ENDINGS):
        raise ParameterError(
            f"The name {target.location} must end in one of {', '.join(_ENDINGS)}."
        )
    check_apart(target.location, result.folder.location, "the result")
    if (location := result.provenance["input"]["location"]) is not None:
        check_apart(target.location, location)
    if target.exists() and not target.is_file():
        raise OutputError(f"{target.location} is a folder. Choose another name.")
    if target.exists() and not overwrite:
        raise OutputError(f"{target.location} exists. Give --overwrite to replace it.")
    write_figure(figure(result.model, kind, columns), target)
    return target.location
