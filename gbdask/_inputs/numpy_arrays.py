"""NumPy arrays, lists, and anything else that NumPy can turn into an array."""

from __future__ import annotations

import ctypes
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .columns import Selection, select
from .input_base import Input
from .read_options import Column, Options
from .source import Source, rows_per_block
from .staging import Staging
from .values import InputTypeError, as_floats, check_rank, inexact_integer_error, working_dtype


@dataclass(frozen=True, eq=False, repr=False)
class ArrayReader:
    """Holds just its own rows, as a view. They are converted when they are read."""

    _rows: Array
    _first: int
    _selection: Selection
    _dtype: np.dtype[Any]
    _nodata: float | None = None

    def read(self, start: int, stop: int) -> Array:
        rows = self._selection.take(self._rows[start - self._first : stop - self._first])
        return as_floats(rows, self._dtype, start, self._selection.used, self._nodata)


def array_source(
    values: Array, selection: Selection, dtype: np.dtype[Any], nodata: float | None = None
) -> Source:
    width = len(selection.positions)
    block_rows = rows_per_block(max(width * dtype.itemsize, selection.width * values.itemsize))
    is_plain = selection.is_all and not np.ma.isMaskedArray(values)
    return Source(
        n_rows=len(values),
        n_columns=width,
        dtype=dtype,
        feature_names=selection.feature_names,
        block_rows=block_rows,
        read_overhead=0 if is_plain else min(block_rows, len(values)) * width * 3 * values.itemsize,
        reader=lambda start, stop: ArrayReader(values[start:stop], start, selection, dtype, nodata),
    )


class ArrayInput(Input):
    format = "array"
    in_memory = True

    def __init__(self, data: Any, options: Options, names: Sequence[str] | None = None) -> None:
        options.allow("an array in memory")
        self._stored = values = as_array(data)
        check_rank(values.shape, self.what)
        super().__init__(options, select(values.shape[1], names, options), len(values))
        selection = self.selection
        if values.dtype.kind == "O":
            values = _from_objects(selection.take(values), selection.used, options.nodata)
            selection = select(self.n_columns, self.feature_names, Options())
        dtype = working_dtype(values.dtype, self.what)
        self._source = array_source(values, selection, dtype, options.nodata)

    def _rows(self, staging: Staging) -> Source:
        return self._source

    def ids(self, column: Column) -> Iterator[Any]:
        return iter([self._stored[:, self._position(column)]])


def _is_unknown(data: Any) -> bool:
    """NumPy would index such an object item by item, and so on down, which can take minutes."""
    kind = type(data)
    is_array = hasattr(kind, "__array__") or hasattr(data, "__array_interface__")
    return hasattr(kind, "__getitem__") and not (
        is_array or isinstance(data, Sequence | dict | ctypes.Array)
    )


def _unknown(data: Any, cause: str = "") -> InputError:
    return InputTypeError(
        f"Cannot cluster an object of type {type(data).__name__}{cause}. Pass an array (NumPy, "
        "Zarr, Dask, HDF5 or xarray), a data frame, an AnnData object, or a path."
    )


def as_array(data: Any) -> Array:
    if isinstance(data, np.ma.MaskedArray):
        return np.ma.masked_array(np.asarray(data.data), data.mask)
    items = {type(item): item for item in data}.values() if isinstance(data, list | tuple) else ()
    for item in filter(_is_unknown, (data, *items)):
        raise _unknown(item)
    try:
        values = np.asarray(data)
    except TypeError as error:
        raise _unknown(data, f" ({error})") from None
    except ValueError as error:
        raise InputError(f"The input is not a table whose rows have one length: {error}") from None
    if values.ndim == 0 and values.dtype.kind == "O":
        raise _unknown(data)
    if isinstance(data, list | tuple) and values.dtype.kind == "f" and values.size:
        if any(isinstance(row, np.ma.MaskedArray) for row in data):
            return np.ma.stack(data)
        if (np.abs(values) >= 2.0**53).any():  # NumPy may have rounded integers among floats
            return np.array(data, dtype=object)
    return values


def _from_objects(values: Array, columns: Sequence[Column], nodata: float | None) -> Array:
    values = np.ma.filled(values, np.nan)
    try:
        floats = values.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        for (row, column), value in np.ndenumerate(values):
            _check_number(value, f"in row {row}, column {columns[column]!r},")
        raise
    for row, column in np.argwhere((np.abs(floats) >= 2.0**53) & (floats != nodata)):
        value = values[row, column]
        if isinstance(value, int | np.integer) and int(value) != int(floats[row, column]):
            raise inexact_integer_error(value, f"in row {row}, column {columns[column]!r},")
    return floats


def _check_number(value: Any, where: str) -> None:
    try:
        float("nan" if value is None else value)
    except OverflowError:
        raise inexact_integer_error("of over 300 digits", where) from None
    except (TypeError, ValueError) as error:
        kind = InputTypeError if isinstance(error, TypeError) else InputError
        raise kind(
            f"The value {where} is not numeric ({error}). Correct it, or leave the column out."
        ) from None
