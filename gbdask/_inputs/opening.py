"""The one way in: from whatever the user has to an `Input`.

Slow libraries, such as pandas and pyarrow, are imported only once there is something for them.
"""

from __future__ import annotations

import contextlib
import sys
import warnings
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import zarr
from zarr.abc.store import Store

from .._base.errors import GbdaskError, InputError, ParameterError
from .._base.settings import BallSettings
from .._storage.file_access import Files, join
from .anndatas import open_anndata
from .chunked.hdf5 import HDF5File
from .chunked.hierarchy import SingleArray
from .chunked.hierarchy_input import HierarchyInput
from .chunked.packing import PACKING_ATTRIBUTES, RANGE_ATTRIBUTES
from .chunked.stored_array import DaskArray, MemoryArray
from .chunked.zarr_store import ZarrStore
from .detection import files_at, files_of, names_files, open_files, open_hierarchy
from .input_base import EMPTY_ROWS, Input, Opener
from .npy import SMALL_MAP_BYTES, file_behind
from .numpy_arrays import ArrayInput, as_array
from .read_options import Options
from .values import check_rank, is_a, is_sparse, sparse_error
from .xarrays import open_xarray

_DECODED = (*PACKING_ATTRIBUTES, *RANGE_ATTRIBUTES, "DIMENSION_LIST")  # the last as in NetCDF


def open_input(
    data: Any,
    *,
    array: Iterable[str] | str | None = None,
    columns: Iterable[str | int] | str | None = None,
    drop_columns: Iterable[str | int] | str | None = None,
    storage_options: dict[str, Any] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    feature_dims: Iterable[str | int] | str | int | None = None,
    nodata: float | None = None,
) -> Input:
    """Say how to read some data. Pass the result to an estimator in place of ``X``.

    Only metadata is read, and the first rows of a table. The columns used and left out are
    logged to the "gbdask" logger.

    Parameters
    ----------
    data : path, URL, array or data frame
        A Zarr store (zipped or not); an HDF5, NetCDF, ``.h5ad``, ``.npy``, ``.npz`` or TIFF file;
        a table in Parquet, Feather, ORC, text, JSON, ``.xlsx`` or svmlight; a sparse
        matrix, also from 10x or in Matrix Market; a folder, a pattern
        or a list of ``.npy`` or table shards; a NumPy, Zarr, Dask, h5py or xarray array; an
        xarray dataset; an AnnData object; a data frame; or a list of rows.
    array : str or list of str, optional
        The array to read inside a group, a file or a dataset, such as ``"obsm/X_pca"``. Several
        are read side by side, as when each band is a variable. In a workbook, the sheet.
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
    feature_dims : list of str or int, optional
        The dimensions of a cube that make the columns, by name or position. Each cell of the
        other dimensions is a row.
    nodata : float, optional
        A value that means missing, such as -9999.

    Returns
    -------
    Input
        Has ``feature_names``, ``n_columns`` and ``describe()``.

    Examples
    --------
    >>> import gbdask
    >>> import pandas as pd
    >>> shops = pd.DataFrame({"id": [1, 2], "lat": [52.5, 48.9], "lon": [13.4, 2.3]})
    >>> shops.to_parquet("shops.parquet")
    >>> gbdask.open_input("shops.parquet", columns=["lat", "lon"]).feature_names
    ('lat', 'lon')
    """
    text = encoding, delimiter, decimal, header
    options = Options(array, columns, drop_columns, *text, feature_dims, nodata)  # type: ignore
    if isinstance(data, Input):
        if options.given():
            raise ParameterError("This input is already open; give its options when opening it.")
        return data
    try:
        return _open(data, options, storage_options)
    except InputError as error:
        with contextlib.suppress(GbdaskError), warnings.catch_warnings(action="ignore"):
            mixed = recognise(data, replace(options, kinds="auto"), storage_options)
            if mixed.legend().kinds:
                return _OnlyAsTable(mixed, options, str(error))
        raise


class _OnlyAsTable(Input):
    """Columns that only ``prepare="table"`` can use. That opens them again; all else is refused."""

    def __init__(self, mixed: Input, options: Options, refusal: str) -> None:
        self.format, self.location, self._refusal = mixed.format, mixed.location, refusal
        self._opener = mixed._opener
        super().__init__(options, mixed.selection, mixed.n_rows)

    def _rows(self, staging: Any) -> NoReturn:
        raise InputError(self._refusal)

    def ids(self, column: Any) -> NoReturn:
        raise InputError(self._refusal)


def _open(data: Any, options: Options, storage_options: dict[str, Any] | None) -> Input:
    opened = recognise(data, options, storage_options)
    opened._given = data if opened.in_memory else None
    opened.announce()
    return opened


def open_to_fit(
    data: Any, settings: BallSettings, storage_options: dict[str, Any] | None = None, **reading: Any
) -> Input:
    """``reading`` has fields of `Options`. An input that is open keeps all its others."""
    reading |= {"kinds": "auto"} if settings.prepare == "table" else {}
    if not isinstance(data, Input):
        data = _open(data, Options(**reading, wants_counts=settings.takes_counts), storage_options)
    elif (options := replace(data.options, **reading)) != data.options:
        given, data = data._given, data.with_options(options)
        data._given = given
        data.announce()
    opened: Input = data.allowing_missing(settings.missing != "error")
    return opened


def reopen(
    description: dict[str, Any], storage_options: dict[str, Any] | None = None, data: Any = None
) -> Input:
    """Open again the input that `Input.describe` described, at its location or as ``data``."""
    data, options = description["location"] if data is None else data, description["options"]
    if data is None:
        raise InputError("The input was not a file, so it cannot be opened again; pass it anew.")
    used = description["columns_used"]
    # An earlier release may have chosen other columns by default, or taken svmlight for a table.
    for choice in ({}, {"columns": used, "drop_columns": None}, {"delimiter": "space"}):
        with contextlib.suppress(GbdaskError), warnings.catch_warnings(action="ignore"):
            opened = recognise(data, Options(**options | choice), storage_options)
            opened = opened.allowing_missing(EMPTY_ROWS in description)
            if list(opened.selection.used) == used:
                opened.announce()
                return opened
    opened = _open(data, Options(**options), storage_options)  # changed, or gone
    return opened.allowing_missing(EMPTY_ROWS in description)


def _inside(group: str, options: Options) -> Options:
    """The options for a whole store, given those for an array or a group in it."""
    paths = [join(group.strip("/"), path.strip("/ ")) for path in (options.array or "").split(",")]
    return replace(options, array=",".join(paths) or None)


def recognise(data: Any, options: Options, storage_options: dict[str, Any] | None) -> Input:
    opened = _recognise(data, options, storage_options)
    opened._opener = Opener(partial(recognise, data, storage_options=storage_options))
    return opened


def _recognise(data: Any, options: Options, storage_options: dict[str, Any] | None) -> Input:
    if names_files(data):
        return open_files(files_at(data, storage_options), options)
    if isinstance(data, Store):
        return open_files(files_of(data), options)
    if isinstance(data, zarr.Array | zarr.Group):
        return open_files(files_of(data.store), _inside(data.path, options))
    if is_a(data, "h5py", "Group", "Dataset") and (files := _hdf5_file(data)):
        return open_files(files, _inside(data.name, options))
    if is_a(data, "xarray", "DataArray", "Dataset", "Variable"):
        return open_xarray(data, options)
    if is_a(data, "anndata", "AnnData"):
        return open_anndata(data, options, _open_sparse)
    if matrix := _open_sparse(data, options):
        return matrix
    if is_a(data, "dask.array", "Array"):
        from .dask_arrays import DaskArrayInput

        if options.feature_dims is None:
            return DaskArrayInput(data, options)
        return HierarchyInput(SingleArray(DaskArray(data), "cube on Dask"), options)
    if table := _open_table_object(data, options):
        return table
    if isinstance(data, np.memmap) and (mapped := file_behind(data)):
        return HierarchyInput(mapped, options)
    if options.feature_dims is None:
        return ArrayInput(data, options)
    return HierarchyInput(SingleArray(MemoryArray(as_array(data)), "array"), options)


def _open_sparse(data: Any, options: Options, names: list[str] | None = None) -> Input | None:
    """None unless this is a sparse matrix: in memory, on Dask, or backed by AnnData's file."""
    if is_a(data, "dask.array", "Array") and is_sparse(data._meta):
        from .sparse.dask_matrices import DaskMatrixInput

        return DaskMatrixInput(data, options, names)
    if is_a(data, "anndata.abc", "CSRDataset", "CSCDataset"):
        group = data.group
        if isinstance(group, zarr.Group):
            return open_hierarchy(
                ZarrStore(files_of(group.store)), _inside(group.path, options), names
            )
        if files := _hdf5_file(group):
            return open_hierarchy(HDF5File(files), _inside(group.name, options), names)
        data = data.to_memory()
    if is_a(data, "pandas", "DataFrame") and _is_all_sparse(data):
        is_named = any(isinstance(label, str) for label in data.columns)
        data, names = data.sparse.to_coo(), list(map(str, data.columns)) if is_named else None
    if not is_sparse(data):
        return None
    if not hasattr(data, "tocsr"):
        raise sparse_error("The input")
    from .sparse.compressed import MatrixInput

    return MatrixInput(data, options, names)


def _is_all_sparse(frame: Any) -> bool:
    fills = (getattr(dtype, "fill_value", None) for dtype in frame.dtypes)
    return len(frame.columns) > 0 and all(isinstance(v, Real) and v == 0 for v in fills)


def _hdf5_file(data: Any) -> Files | None:
    """The file behind an h5py object, unless that is a small dataset of plain values."""
    if not data:
        raise InputError("The HDF5 file has been closed. Open it again, or give its path.")
    is_small = getattr(data, "nbytes", np.inf) <= SMALL_MAP_BYTES
    if is_small and set(data.attrs).isdisjoint(_DECODED):
        return None
    if data.file.driver not in ("sec2", "stdio", "windows") or not data.name:
        return None
    data.file.flush()
    return files_at(data.file.filename, None)


def _is_series_of_vectors(data: Any) -> bool:
    if is_a(data, "polars", "Series"):
        return bool(data.dtype == sys.modules["polars"].List)  # NumPy takes its arrays as they are
    if is_a(data, "dask.dataframe", "Series") and data.dtype.kind in "OU":
        data = data.to_delayed()[0].head().compute()
    if not is_a(data, "pandas", "Series") or data.dtype.kind not in "OU":
        return False
    from .tables.frames import to_arrow
    from .tables.typed import SAMPLE_ROWS, holds_vectors

    return holds_vectors(to_arrow(data.iloc[:SAMPLE_ROWS]))


def _has_words(data: Any) -> bool:
    """Whether these are rows of an array or a list that may hold more than numbers."""
    if isinstance(data, list) and data and isinstance(data[0], list | tuple):
        return any(isinstance(cell, str) for row in data for cell in row)
    return isinstance(data, np.ndarray) and data.ndim == 2 and data.dtype.kind in "OU"


def _open_table_object(data: Any, options: Options) -> Input | None:
    """Open a pandas, polars, Arrow or Dask table. None if ``data`` is something else."""
    if _is_series_of_vectors(data):
        data = data.to_frame()
    if is_a(data, "dask.dataframe", "Series", "Index"):
        check_rank((None,), "the Dask series")
    if is_a(data, "dask.dataframe", "DataFrame"):
        from .tables.dask_frames import DaskFrameInput

        return DaskFrameInput(data, options)
    if is_a(data, "pyarrow.dataset", "Dataset"):
        from .tables.lazy_tables import DatasetInput

        return DatasetInput(data, options)
    if is_a(data, "polars", "LazyFrame"):
        from .tables.lazy_tables import LazyFrameInput

        return LazyFrameInput(data, options)
    if is_a(data, "numpy", "ndarray") and data.dtype.names and data.ndim == 1:
        from .tables.batch_formats import from_structured

        data = from_structured(data)
    if options.kinds and options.feature_dims is None and _has_words(data):
        import pandas as pd

        data = pd.DataFrame(data).infer_objects()
    if is_a(data, "pyarrow", "Table", "RecordBatch"):
        import pandas as pd

        data = data.to_pandas(types_mapper=pd.ArrowDtype)  # copies nothing, and keeps the types
    if is_a(data, "polars", "DataFrame"):
        from .tables.typed import without_128_bits

        data = without_128_bits(data).to_pandas(use_pyarrow_extension_array=True)
    if is_a(data, "pandas", "DataFrame"):
        from .tables.frames import FrameInput

        return FrameInput(data, options)
    return None
