"""The weights of an input's rows, as an input of one column."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .._base.errors import GbdaskError, InputError, ParameterError
from .._base.types import Array
from .._storage.row_arrays import RowArrays
from .columns import find, select
from .input_base import Input
from .numpy_arrays import ArrayInput, as_array
from .opening import recognise
from .read_options import Column, Options
from .source import Source
from .staging import Staging, write_rows
from .values import is_a

WEIGHTS = "weights"
"""The array of a result that holds them."""

_FLOAT = np.dtype(np.float64)


class _Weights(Input):
    format = "weights"

    def __init__(self) -> None:
        super().__init__(Options(), select(1, None, Options()), None)

    def ids(self, column: Column) -> Iterator[Any]:
        raise NotImplementedError


class StoredWeights(_Weights):
    """Those that a result keeps. They serve once the input has changed, or if it never had them."""

    def __init__(self, rows: RowArrays) -> None:
        super().__init__()
        self._stored = rows

    def read(self, start: int, stop: int) -> Array:
        return self._stored.read(WEIGHTS, start, stop)[:, None]

    def _rows(self, staging: Staging) -> Source:
        height = self._stored.chunk_rows
        return Source(self._stored.n_rows, 1, _FLOAT, None, height, 16 * height, lambda *_: self)


class _Beside(_Weights):
    """A vector beside an input's arrays, such as a column of ``obs`` or a coordinate of a cube."""

    def __init__(self, opened: Input, name: Column) -> None:
        super().__init__()
        self._opened, self._name = opened, name
        next(self.pieces())

    def pieces(self) -> Iterator[Array]:
        return (_as_column(piece, repr(self._name)) for piece in self._opened.ids(self._name))

    def _rows(self, staging: Staging) -> Source:
        return self._staged(staging, lambda folder: write_rows(self.pieces(), 1, _FLOAT, folder))


def _as_column(values: Any, what: str) -> Array:
    """A copy. Whatever stands for a missing value becomes NaN."""
    if is_a(values, "pandas", "Series", "Index"):
        values = values.astype(object).where(values.notna(), np.nan) if values.hasnans else values
    column = as_array(values)
    try:
        if column.dtype.kind not in "biufO":
            raise TypeError(f"their type is {column.dtype}")
        return np.ma.filled(column.astype(_FLOAT), np.nan)[..., None]
    except (TypeError, ValueError) as error:
        raise InputError(f"The weights in {what} have to be numbers ({error}).") from None


def _of_column(opened: Input, name: Column) -> Input:
    selection = opened.selection
    try:
        found = find([name], selection.width, selection.names)
    except ParameterError:
        beside = _Beside(opened, name)
        return open_values(np.concatenate(list(beside.pieces()))) if opened.in_memory else beside
    if len(found) != 1 or found[0] in selection.positions:
        raise ParameterError(
            f"The weights must be a single column that is not clustered; got {name!r}."
        )
    alone = replace(opened.options, columns=[name], drop_columns=None, weights=None, kinds=None)
    column = opened.with_options(alone)
    if column.in_memory:  # a copy, so that the rest of the rows can go
        return open_values(np.concatenate(list(column.blocks(column.no_staging()))))
    return column


def open_values(column: Array | Input) -> Input:
    return column if isinstance(column, Input) else ArrayInput(column, Options())


def _of_values(given: Any) -> Input:
    given = given.to_dask_array() if is_a(given, "dask.dataframe", "Series") else given
    is_lazy = is_a(given, "dask.array", "Array") or is_a(given, "zarr", "Array")
    values = given if is_lazy else _as_column(given, "sample_weight")[..., 0]
    if values.ndim != 1:
        raise InputError(
            "sample_weight takes one number for each row, along one dimension, or the name of a "
            f"column; got the shape {values.shape}."
        )
    if not is_lazy:
        return open_values(values[:, None])
    try:
        is_dask = hasattr(given, "dask")
        options = Options(feature_dims=None if is_dask else [])
        return recognise(given[:, None] if is_dask else given, options, None)
    except GbdaskError as error:
        raise InputError(f"Cannot read sample_weight. {error}") from None


def open_weights(opened: Input, given: Any) -> Input | None:
    """``given`` is None, the name of one of the input's columns, or a number for each row."""
    if given is None:
        return None
    return _of_column(opened, given) if isinstance(given, str) else _of_values(given)
