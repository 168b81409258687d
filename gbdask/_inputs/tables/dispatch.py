"""Recognise a table. pandas and pyarrow are imported only once there is one to read."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from ..._storage.file_access import Files
from ..input_base import Input
from ..read_options import Options
from ..values import check_rank


def _is_a(data: Any, module: str, *classes: str) -> bool:
    """An object cannot be of a class whose library has not been imported."""
    library = sys.modules.get(module)
    return isinstance(data, tuple(getattr(library, name, ()) for name in classes))


def open_table_object(data: Any, options: Options) -> Input | None:
    """Open a pandas, polars, Arrow or Dask frame. None if ``data`` is something else."""
    if _is_a(data, "dask.dataframe", "Series", "Index"):
        check_rank((None,), "the Dask series")
    if _is_a(data, "dask.dataframe", "DataFrame"):
        from .dask_frames import DaskFrameInput

        return DaskFrameInput(data, options)
    if _is_a(data, "pyarrow", "Table") or _is_a(data, "polars", "DataFrame"):
        data = data.to_pandas()
    if _is_a(data, "pandas", "DataFrame"):
        from .frames import FrameInput

        return FrameInput(data, options)
    return None


def open_table_files(files: Files, names: Sequence[str], options: Options) -> Input | None:
    """Open Parquet or text files as one table. None if there are several, and none is either.

    ``names`` is [""] for the root file. For a folder it is the whole listing, with the hidden
    files, since they show a table format. A lone file that is not Parquet is taken for text.
    """
    from ..text.text_input import TextInput
    from .parquet import ParquetInput, parquet_names

    if list(names) == [""]:
        magic = files.read("", 0, 5)
        if magic.startswith(b"PAR1") and not magic[4:].decode("latin-1").isprintable():
            return ParquetInput(files, [""], options)
    elif parts := parquet_names(files, names):
        return ParquetInput(files, parts, options)
    return TextInput(files, names[0], options) if len(names) == 1 else None
