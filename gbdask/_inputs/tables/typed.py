"""Typed columns, as Parquet files and data frames have them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa

from ..._base.errors import InputError
from ..._base.types import Array
from ..values import first_inexact, inexact_integer_error, working_dtype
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


def to_floats(column: pa.Array, where: Callable[[int], str]) -> Array:
    """Convert a column that `dtype_for` accepts. ``where(i)`` places a value for a message."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if not is_number(column.type):
        cells = column.cast(pa.string())
        booleans = holds_booleans(cells.drop_null()[:SAMPLE_ROWS].to_pylist())
        return Spelling(booleans=booleans).parse(cells, where)
    if pa.types.is_floating(column.type):
        return np.asarray(column.to_numpy(zero_copy_only=False))
    if column.type.bit_width == 64:
        row = first_inexact(column.fill_null(0).to_numpy())
        if row is not None:
            raise inexact_integer_error(column[row], where(row))
    return np.asarray(column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
