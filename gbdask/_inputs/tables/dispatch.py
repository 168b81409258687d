"""Recognise a table. pandas and pyarrow are imported only once there is one to read."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ..._storage.file_access import Files
from ..input_base import Input
from ..read_options import Options
from ..values import check_rank, is_a
from .table_files import announce, is_parquet, parquet_names, refuse_versioned_table, table_names


def _is_series_of_vectors(data: Any) -> bool:
    if is_a(data, "polars", "Series"):
        return bool(data.dtype == sys.modules["polars"].List)  # NumPy takes its arrays as they are
    if is_a(data, "dask.dataframe", "Series") and data.dtype.kind in "OU":
        data = data.to_delayed()[0].head().compute()
    if not is_a(data, "pandas", "Series") or data.dtype.kind not in "OU":
        return False
    from .frames import to_arrow
    from .typed import SAMPLE_ROWS
    from .vectors import holds_vectors

    return holds_vectors(to_arrow(data.iloc[:SAMPLE_ROWS]))


def open_table_object(data: Any, options: Options) -> Input | None:
    """Open a pandas, polars, Arrow or Dask table. None if ``data`` is something else."""
    if _is_series_of_vectors(data):
        data = data.to_frame()
    if is_a(data, "dask.dataframe", "Series", "Index"):
        check_rank((None,), "the Dask series")
    if is_a(data, "dask.dataframe", "DataFrame"):
        from .dask_frames import DaskFrameInput

        return DaskFrameInput(data, options)
    if is_a(data, "pyarrow.dataset", "Dataset"):
        from .lazy_tables import DatasetInput

        return DatasetInput(data, options)
    if is_a(data, "polars", "LazyFrame"):
        from .lazy_tables import LazyFrameInput

        return LazyFrameInput(data, options)
    if is_a(data, "numpy", "ndarray") and data.dtype.names and data.ndim == 1:
        from .batch_formats import from_structured

        data = from_structured(data)
    if is_a(data, "pyarrow", "Table", "RecordBatch"):
        import pandas as pd

        data = data.to_pandas(types_mapper=pd.ArrowDtype)  # copies nothing, and keeps the types
    if is_a(data, "polars", "DataFrame"):
        from .typed import without_128_bits

        data = without_128_bits(data).to_pandas(use_pyarrow_extension_array=True)
    if is_a(data, "pandas", "DataFrame"):
        from .frames import FrameInput

        return FrameInput(data, options)
    return None


def open_table_files(files: Files, names: Sequence[str], options: Options) -> Input | None:
    """Open files as one table. None if there are several, and none is named like a table.

    ``names`` is [""] for the root file. For a folder it is the whole listing, with the hidden
    files, since they show a table format. A lone file of no known format is taken for text.
    """
    if list(names) == [""]:
        parquet, others = [""] * is_parquet(files, ""), [""]
    else:
        refuse_versioned_table(files, names)
        parquet = parquet_names(files, names)
        others = list(names) if len(names) == 1 else table_names(names)
    if not parquet and not others:
        return None
    title, opener = _parquet() if parquet else _format_of(files, others, options)
    if len(names) > 1:
        announce(files, names, parquet or others, title)
    return opener(files, parquet or others, options)


Opener = Callable[[Files, list[str], Options], Input]


def _parquet() -> tuple[str, Opener]:
    from .parquet import ParquetInput

    return "Parquet", ParquetInput


def _format_of(files: Files, names: Sequence[str], options: Options) -> tuple[str, Opener]:
    """The first file that is not empty decides."""
    from ..text.svmlight import SvmlightInput, is_svmlight
    from ..text.text_input import TextInput, WorkbookInput
    from .batch_formats import format_of
    from .lazy_tables import BatchFilesInput

    name = next((name for name in names[:-1] if files.size(name)), names[-1])
    if files.read(name, 0, 4) == b"PK\x03\x04":
        return "Excel", WorkbookInput
    if form := format_of(files, name, options):
        return form.title, partial(BatchFilesInput, form)
    return ("svmlight", SvmlightInput) if is_svmlight(files, name, options) else ("text", TextInput)
