"""The one way in: from whatever the user has to an `Input`."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import Store

from .._errors import InputError, ParameterError
from .._storage.file_access import join
from .detection import open_files
from .input_base import Input
from .locations import files_at, files_of
from .npy import RawInput, file_behind
from .numpy_arrays import ArrayInput
from .read_options import Options
from .tables.dispatch import open_table_object
from .values import is_sparse, sparse_error
from .xarrays import open_xarray


def open_input(
    data: Any,
    *,
    array: str | None = None,
    columns: Iterable[str | int] | str | None = None,
    drop_columns: Iterable[str | int] | str | None = None,
    storage_options: dict[str, Any] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
) -> Input:
    """Say how to read some data. Pass the result to an estimator in place of ``X``.

    Only metadata is read, and the first rows of a table. The columns used and left out are
    logged to the "gbdask" logger.

    Parameters
    ----------
    data : path, URL, array or data frame
        A Zarr store (zipped or not), a ``.npy`` file, a Parquet file or folder, or a text table;
        a NumPy, Zarr, Dask or xarray array; a pandas or Dask data frame; or a list of rows.
    array : str, optional
        The array to read inside a Zarr group or an xarray dataset, such as ``"obsm/X_pca"``.
    columns : list of str or int, optional
        The columns to use, in this order: names, positions from 0, or ranges such as ``"0:30"``.
        By default, every numeric column.
    drop_columns : list of str or int, optional
        Columns to leave out.
    storage_options : dict, optional
        Passed to fsspec for a URL. They are never logged or stored.
    encoding : str, optional
        The encoding of a text table that has no byte-order mark.
    delimiter : str, optional
        The character between the fields of a text table, or "tab", or "space" for any run of
        spaces and tabs.
    decimal : {".", ","}, optional
        The decimal mark of a text table. The other mark may then separate thousands.
    header : int, optional
        The line of a text table, counted from 1, that names the columns, or 0 if none does.

    Returns
    -------
    Input
        Has ``feature_names``, ``n_columns`` and ``describe()``.
    """
    options = Options(array, columns, drop_columns, encoding, delimiter, decimal, header)  # type: ignore[arg-type]
    if isinstance(data, Input):
        if options.given():
            raise ParameterError("This input is already open; give its options when opening it.")
        return data
    opened = recognise(data, options, storage_options)
    opened.selection.announce()
    return opened


def reopen(description: dict[str, Any], storage_options: dict[str, Any] | None = None) -> Input:
    """Open again the input that `Input.describe` described."""
    if description.get("location") is None:
        raise InputError("The input was not a file, so it cannot be opened again; pass it anew.")
    return open_input(
        description["location"], storage_options=storage_options, **description["options"]
    )


def _is_a(data: Any, module: str, *classes: str) -> bool:
    """An object cannot be of a class whose library has not been imported."""
    library = sys.modules.get(module)
    return isinstance(data, tuple(getattr(library, name, ()) for name in classes))


def recognise(data: Any, options: Options, storage_options: dict[str, Any] | None) -> Input:
    if isinstance(data, str | os.PathLike):
        return open_files(files_at(data, storage_options), options)
    if isinstance(data, Store):
        return open_files(files_of(data), options)
    if isinstance(data, zarr.Array | zarr.Group):
        path = join(data.path, (options.array or "").strip("/"))
        return open_files(files_of(data.store), replace(options, array=path or None))
    if _is_a(data, "xarray", "DataArray", "Dataset", "Variable"):
        return open_xarray(data, options)
    if _is_a(data, "dask.array", "Array"):
        from .dask_arrays import DaskArrayInput

        return DaskArrayInput(data, options)
    if table := open_table_object(data, options):
        return table
    if is_sparse(data):
        raise sparse_error("The input")
    if isinstance(data, np.memmap) and (mapped := file_behind(data)):
        return RawInput(mapped, options)
    return ArrayInput(data, options)
