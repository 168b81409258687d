"""Typed columns, as Parquet files and data frames have them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ..._base.errors import InputError
from ..._base.types import Array
from ..values import first_inexact, inexact_integer_error, is_hidden_by_conversion, working_dtype
from .spelling import Spelling, holds_booleans

SAMPLE_ROWS = 1000


def is_text(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    )


def is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
    )


def not_data(schema: pa.Schema) -> dict[int, str]:
    """The columns that were the index or the categories of a pandas frame."""
    described = schema.pandas_metadata or {}
    reasons = {
        column.get("field_name"): "categories"
        for column in described.get("columns", [])
        if column.get("pandas_type") == "categorical"
    }
    index = (name for name in described.get("index_columns", []) if isinstance(name, str))
    reasons |= dict.fromkeys(index, "the index")
    return {i: reasons[name] for i, name in enumerate(schema.names) if name in reasons}


def range_indexes(schema: pa.Schema) -> dict[str, range]:
    """pandas stores an index of evenly spaced integers as their ends and their step alone."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    found = {
        str(index.get("name") or "index"): range(index["start"], index["stop"], index["step"])
        for index in indexes
        if isinstance(index, dict) and index.get("kind") == "range"
    }
    return {name: values for name, values in found.items() if name not in schema.names}


def dtype_for(kind: pa.DataType, label: object) -> np.dtype[Any]:
    """Return the working dtype of a column of this type, or refuse it."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if is_number(kind):
        return working_dtype(np.dtype(kind.to_pandas_dtype()), "")
    if is_text(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind):
        return np.dtype(np.float64)
    raise InputError(
        f"Column {label!r} is not numeric: its type is {kind}. Convert it to numbers, "
        "or leave it out."
    )


def to_floats(column: pa.Array, where: Callable[[int], str], nodata: float | None = None) -> Array:
    """Convert a column that `dtype_for` accepts. ``where(i)`` places a value for a message."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if not is_number(column.type):
        cells = column.cast(pa.string())
        booleans = holds_booleans(cells.drop_null()[:SAMPLE_ROWS].to_pylist())
        return Spelling(booleans=booleans).parse(cells, where, nodata)
    if is_hidden_by_conversion(nodata, np.dtype(column.type.to_pandas_dtype())):
        stored = (column if pa.types.is_floating(column.type) else column.fill_null(0)).to_numpy(
            zero_copy_only=False
        )
        column = column.take(pa.array(np.arange(len(column)), mask=stored == nodata))
    if pa.types.is_floating(column.type):
        return np.asarray(column.to_numpy(zero_copy_only=False))
    if column.type.bit_width == 64:
        row = first_inexact(column.fill_null(0).to_numpy())
        if row is not None:
            raise inexact_integer_error(column[row], where(row))
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def without_128_bits(frame: Any) -> Any:
    """Arrow has no type for polars' widest integers. As text they stay exact."""
    import polars as pl

    def narrowed(kind: Any) -> Any:
        if isinstance(kind, pl.List | pl.Array):  # of them, too
            inner = narrowed(kind.inner)
            return kind if inner == kind.inner else pl.List(pl.Decimal(38, 0))
        return pl.String if str(kind) in ("Int128", "UInt128") else kind

    wide = {name: new for name, kind in frame.schema.items() if (new := narrowed(kind)) != kind}
    return frame.with_columns(frame[name].cast(kind) for name, kind in wide.items())
