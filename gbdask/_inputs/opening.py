"""Recognise the form of an input."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import zarr

from .._errors import InputError, ParameterError
from .arrays import ArrayInput
from .base import Input
from .locations import files_at, files_of
from .options import Options
from .values import sparse_error
from .zarr_input import ZarrInput


def open_input(data: Any, *, storage_options: dict[str, Any] | None = None, **given: Any) -> Input:
    """Recognise and check an input, without reading its rows."""
    options = Options(**given)
    if isinstance(data, Input):
        if options.given():
            raise ParameterError("This input is already open; give its options to open_input.")
        return data
    if isinstance(data, str | os.PathLike):
        opened: Input = ZarrInput(files_at(data, storage_options), options)
    elif isinstance(data, zarr.Array):
        opened = ZarrInput(files_of(data.store), replace(options, array=data.path))
    elif hasattr(data, "nnz"):
        raise sparse_error("The input")
    else:
        opened = ArrayInput(data, options)
    opened.selection.announce()
    return opened


def reopen(description: dict[str, Any], storage_options: dict[str, Any] | None = None) -> Input:
    """Open again the input that `Input.describe` described."""
    if description.get("location") is None:
        raise InputError("The input was not a file, so it cannot be opened again; pass it anew.")
    return open_input(
        description["location"], storage_options=storage_options, **description["options"]
    )
