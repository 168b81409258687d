"""Dask data frames."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import pandas as pd

from ..._errors import InputError
from ..._types import Array
from ..columns import Selection
from ..dask_arrays import DaskInput
from ..read_options import Column, Options
from .frames import frame_floats, id_values, names_index, select_from_frame
from .typed import SAMPLE_ROWS


class DaskFrameInput(DaskInput):
    format = "Dask data frame"

    def __init__(self, frame: Any, options: Options) -> None:
        options.allow("a data frame")
        self._frame = frame
        selection, dtype = select_from_frame(_head(frame), options)
        super().__init__(options, selection, None)
        convert = dask.delayed(partial(_partition_floats, list(frame.columns), selection, dtype))
        shape = (np.nan, self.n_columns)
        parts = [da.from_delayed(convert(part), shape, dtype) for part in frame.to_delayed()]
        self._floats = da.concatenate(parts)

    def ids(self, column: Column) -> Iterator[Any]:
        position = None if names_index(self._frame, column) else self._position(column)
        return (dask.delayed(id_values)(p, position).compute() for p in self._frame.to_delayed())


def _head(frame: Any) -> pd.DataFrame:
    """Compute some rows only if there is text, which may turn out to spell numbers."""
    if any(pd.api.types.is_string_dtype(dtype) for dtype in frame.dtypes):
        for partition in frame.to_delayed():
            head = partition.head(SAMPLE_ROWS).compute()
            if len(head):
                return head
    return frame._meta


def _partition_floats(
    labels: list[Any], selection: Selection, dtype: np.dtype[Any], partition: pd.DataFrame
) -> Array:
    if not len(partition):
        return np.empty((0, len(selection.positions)), dtype)
    if list(partition.columns) != labels:
        raise InputError(
            "A partition of the Dask data frame has other columns than the frame declares. "
            "Give the right meta to the operation that made it."
        )
    return np.ascontiguousarray(frame_floats(partition, selection, dtype))
