"""pandas data frames."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._errors import InputError
from ..._types import Array
from ..columns import Selection, select
from ..input_base import Input, Staging
from ..numpy_arrays import array_source
from ..read_options import Column, Options
from ..source import Source, ranges
from ..values import sparse_error, working_dtype
from .typed import SAMPLE_ROWS, dtype_for, select_typed, to_floats

_ID_ROWS = 2**18


def to_arrow(values: pd.Series | pd.Index) -> pa.Array:
    """Convert a column. One of mixed Python objects becomes text."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        wide = values.dtype.itemsize > 8
        values = values.to_numpy().astype(
            "f8" if wide else values.dtype.newbyteorder("="), copy=False
        )
    try:
        column = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        missing = np.asarray(pd.isna(np.asarray(values, dtype=object)))
        column = pa.array([str(value) for value in values], pa.string(), mask=missing)
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def select_from_frame(head: pd.DataFrame, options: Options) -> tuple[Selection, np.dtype[Any]]:
    """Choose the columns of a frame from its first rows, and find their working dtype."""
    labels = list(head.columns)
    names = None if all(isinstance(x, int | np.integer) for x in labels) else list(map(str, labels))
    dtypes = list(head.dtypes)
    for position in select(len(labels), names, options).positions:
        if isinstance(dtypes[position], pd.SparseDtype):
            raise sparse_error(f"Column {labels[position]!r}")
        if dtypes[position].kind == "c":
            working_dtype(dtypes[position], f"column {labels[position]!r}")
    samples = [to_arrow(column) for _, column in head.items()]
    selection = select_typed(samples, names, options)
    kinds = [pa.float64() if dtypes[i] == "O" else samples[i].type for i in selection.positions]
    return selection, dtype_for(kinds, selection.used)


def frame_floats(frame: pd.DataFrame, selection: Selection, dtype: np.dtype[Any]) -> Array:
    """Return the columns in use as one array, which is a view where the frame allows."""
    used = frame if selection.is_all else frame.iloc[:, list(selection.positions)]
    if all(isinstance(stored, np.dtype) and stored == dtype for stored in used.dtypes):
        return np.asarray(used.to_numpy())
    rows = np.empty(used.shape, dtype)
    for place, (label, series) in enumerate(used.items()):
        column = to_arrow(series)
        if dtype_for([column.type], [label]).itemsize > dtype.itemsize:
            raise InputError(f"Column {label!r} is more precise than the frame's meta declares.")
        rows[:, place] = to_floats(column, partial(_where, used.index, label))
    return rows


def _where(index: pd.Index, label: object, row: int) -> str:
    return f"at index {index[row : row + 1].tolist()[0]!r}, column {label!r},"


def id_values(frame: pd.DataFrame, position: int | None) -> pa.Array:
    """Return a column or, for None, the index."""
    return to_arrow(frame.index if position is None else frame.iloc[:, position])


def names_index(frame: Any, column: Column) -> bool:
    """Whether an id column's name stands for the frame's index."""
    return column == (frame.index.name or "index") and column not in frame.columns


class FrameInput(Input):
    format = "data frame"
    in_memory = True

    def __init__(self, frame: pd.DataFrame, options: Options) -> None:
        options.allow("a data frame")
        self._frame = frame
        selection, self._dtype = select_from_frame(frame.iloc[:SAMPLE_ROWS], options)
        super().__init__(options, selection, len(frame))

    def rows(self, staging: Staging) -> Source:
        values = frame_floats(self._frame, self.selection, self._dtype)
        every = select(self.n_columns, self.feature_names, Options())
        return array_source(values, every, self._dtype)

    def ids(self, column: Column) -> Iterator[Any]:
        position = None if names_index(self._frame, column) else self._position(column)
        values = id_values(self._frame, position)
        return (values[start:stop] for start, stop in ranges(0, len(values), _ID_ROWS))
