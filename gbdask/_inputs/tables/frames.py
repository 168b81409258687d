"""pandas data frames."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._base.errors import InputError
from ..._base.parallel import ranges
from ..._base.types import Array
from ..columns import select
from ..numpy_arrays import array_source
from ..read_options import Column, Options
from ..source import Source, rows_per_block
from ..staging import Staging
from ..values import sparse_error, working_dtype
from .table_columns import TableColumns, UsedColumn, empty_rows, used_dtype
from .table_input import TableInput
from .typed import SAMPLE_ROWS

_ID_ROWS = 2**18


def _is_array(cell: Any) -> bool:
    return isinstance(cell, list | tuple) or getattr(cell, "ndim", 0) > 0


def _from_arrays(cells: Array) -> pa.Array:
    """Convert cells of any rank, byte order or library. NumPy reads each, and Arrow the rest."""
    flat = [np.asarray(cell).ravel() if _is_array(cell) else cell for cell in cells]
    dtype = np.result_type(*{cell.dtype for cell in flat if _is_array(cell)}).newbyteorder("=")
    same = [cell.astype(dtype, copy=False) if _is_array(cell) else cell for cell in flat]
    return pa.array(same, from_pandas=True)


def to_arrow(values: pd.Series | pd.Index) -> pa.Array:
    """Convert a column. One of mixed Python objects becomes text."""
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        wide = values.dtype.itemsize > 8
        values = values.to_numpy().astype(
            "f8" if wide else values.dtype.newbyteorder("="), copy=False
        )
    with suppress(pa.ArrowException, OverflowError, TypeError):
        column = pa.array(values, from_pandas=True)
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    cells = np.asarray(values, dtype=object)
    with suppress(pa.ArrowException, OverflowError, TypeError, ValueError, RuntimeError):
        return _from_arrays(cells)
    return pa.array([str(cell) for cell in cells], pa.string(), mask=np.asarray(pd.isna(cells)))


def _sample(frame: pd.DataFrame, position: int, head: pd.Series) -> pa.Array:
    """The first values. Python objects show their type only where they are not missing."""
    if head.dtype == "O" and head.isna().all():
        head = frame.iloc[:, position].dropna().iloc[:SAMPLE_ROWS]
    return to_arrow(head)


def frame_columns(frame: pd.DataFrame, options: Options) -> tuple[TableColumns, np.dtype[Any]]:
    """Choose the columns of a frame from its first rows, and find their working dtype."""
    labels, dtypes = list(frame.columns), list(frame.dtypes)
    names = None if all(isinstance(x, int | np.integer) for x in labels) else list(map(str, labels))
    refused = {i for i, d in enumerate(dtypes) if isinstance(d, pd.SparseDtype) or d.kind == "c"}
    samples = [
        pa.array([], pa.float64()) if i in refused else _sample(frame, i, head)
        for i, (_, head) in enumerate(frame.iloc[:SAMPLE_ROWS].items())
    ]
    columns = TableColumns(samples, names, options)
    for position in sorted(refused.intersection(column.position for column in columns.used)):
        if isinstance(dtypes[position], pd.SparseDtype):
            raise sparse_error(f"Column {labels[position]!r}")
        working_dtype(dtypes[position], f"column {labels[position]!r}")
    columns.warn(samples)
    kinds = [
        pa.float64() if dtypes[c.position] == "O" and not c.length else samples[c.position].type
        for c in columns.used
    ]
    return columns, used_dtype(columns.used, kinds)


def frame_floats(frame: pd.DataFrame, used: Sequence[UsedColumn], dtype: np.dtype[Any]) -> Array:
    """Return the columns in use as one array, which is a view where the frame allows."""
    positions = [column.position for column in used]
    frame = frame if positions == list(range(frame.shape[1])) else frame.iloc[:, positions]
    if all(isinstance(stored, np.dtype) and stored == dtype for stored in frame.dtypes) and not any(
        column.length or column.kind for column in used
    ):
        return np.asarray(frame.to_numpy())
    rows = empty_rows(len(frame), used, dtype)
    for column, (label, series) in zip(used, frame.items(), strict=True):
        for start, stop in ranges(0, len(frame), rows_per_block(8 * (column.length or 1))):
            values = to_arrow(series if stop - start == len(series) else series.iloc[start:stop])
            is_blank = pa.types.is_null(values.type)
            if not is_blank and column.dtype(values.type).itemsize > dtype.itemsize:
                raise InputError(
                    f"Column {label!r} is more precise in some rows than its first rows or the "
                    "frame's meta declare. Give all its values one dtype."
                )
            column.fill(rows[start:stop], values, partial(_where, frame.index[start:stop], label))
    return rows


def _where(index: pd.Index, label: object, row: int) -> str:
    return f"at index {index[row : row + 1].tolist()[0]!r}, column {label!r},"


def id_values(frame: pd.DataFrame, position: int | None) -> pa.Array:
    """Return a column or, for None, the index."""
    return to_arrow(frame.index if position is None else frame.iloc[:, position])


def id_position(frame: Any, columns: TableColumns, column: Column) -> int | None:
    """None if an id column's name stands for the frame's index."""
    is_index = column == (frame.index.name or "index") and column not in frame.columns
    return None if is_index else columns.locate(column)[0]


class FrameInput(TableInput):
    format = "data frame"
    in_memory = True

    def __init__(self, frame: pd.DataFrame, options: Options) -> None:
        options.allow("a data frame")
        self._frame = frame
        self._columns, self._dtype = frame_columns(frame, options)
        super().__init__(options, self._columns.selection, len(frame))

    def _rows(self, staging: Staging) -> Source:
        values = frame_floats(self._frame, self._columns.used, self._dtype)
        every = select(self.n_columns, self.feature_names, Options())
        return array_source(values, every, self._dtype)

    def ids(self, column: Column) -> Iterator[Any]:
        values = id_values(self._frame, id_position(self._frame, self._columns, column))
        return (values[start:stop] for start, stop in ranges(0, len(values), _ID_ROWS))
