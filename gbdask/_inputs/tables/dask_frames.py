"""Dask data frames."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from ..._base.errors import InputError
from ..._base.types import Array
from ..dask_arrays import DaskInput
from ..read_options import Column, Options
from ..values import working_dtype
from .frames import frame_columns, frame_floats, id_position, id_values
from .table_columns import UsedColumn, empty_rows
from .table_input import TableInput
from .typed import SAMPLE_ROWS


class DaskFrameInput(TableInput, DaskInput):
    format = "Dask data frame"

    def __init__(self, frame: Any, options: Options) -> None:
        options.allow("a data frame")
        self._frame = frame
        self._columns, dtype = frame_columns(_head(frame), options)
        super().__init__(options, self._columns.selection, None)
        used, declared = self._columns.used, list(frame.dtypes)
        stored = (declared[column.position] for column in used if not column.kind)
        plain = {d for d in stored if isinstance(d, np.dtype) and d != "O"}
        dtype = np.result_type(dtype, *(working_dtype(d, self.what) for d in plain))
        convert = dask.delayed(partial(_partition_floats, list(frame.columns), used, dtype))
        shape = (np.nan, self.n_columns)
        parts = [da.from_delayed(convert(part), shape, dtype) for part in frame.to_delayed()]
        self._floats = da.concatenate(parts)

    def ids(self, column: Column) -> Iterator[Any]:
        position = id_position(self._frame, self._columns, column)
        return (dask.delayed(id_values)(p, position).compute() for p in self._frame.to_delayed())


def _head(frame: Any) -> pd.DataFrame:
    """Compute some rows only where values decide: for text, vectors, and integers (for codes)."""
    if any(pd.api.types.is_string_dtype(d) or d.kind in "iuO" for d in frame.dtypes):
        for partition in frame.to_delayed():
            head = partition.head(SAMPLE_ROWS).compute()
            if len(head):
                return head
    return frame._meta


def _partition_floats(
    labels: list[Any], used: Sequence[UsedColumn], dtype: np.dtype[Any], partition: pd.DataFrame
) -> Array:
    if not len(partition):
        return empty_rows(0, used, dtype)
    if list(partition.columns) != labels:
        raise InputError(
            "A partition of the Dask data frame has other columns than the frame declares. "
            "Give the right meta to the operation that made it."
        )
    return np.ascontiguousarray(frame_floats(partition, used, dtype))
