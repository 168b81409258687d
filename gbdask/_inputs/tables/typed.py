"""Typed columns, as Parquet files and data frames have them."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..._errors import InputError
from ..._types import Array
from ..columns import Selection, select
from ..read_options import Options
from ..values import first_inexact, inexact_integer_error, working_dtype
from .row_ids import warn_of_row_ids
from .spelling import Spelling, holds_booleans, why_unusable

SAMPLE_ROWS = 1000


def _is_text(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_string(kind) or pa.types.is_large_string(kind) or pa.types.is_string_view(kind)
    )


def _is_number(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_boolean(kind)
    )


def _why_unusable(sample: pa.Array) -> str | None:
    kind = sample.type
    if _is_number(kind) or pa.types.is_decimal(kind):
        return None
    if _is_text(kind):
        cells = sample.drop_null().to_pylist()
        is_code = any(re.fullmatch("0[0-9]+", cell) for cell in cells)
        return "text" if is_code or why_unusable(cells) else None
    if pa.types.is_dictionary(kind):
        return "categories"
    return "dates or times" if pa.types.is_temporal(kind) else f"type {kind}"


def select_typed(
    samples: Sequence[pa.Array],
    names: Sequence[str] | None,
    options: Options,
    index: Sequence[int] = (),
) -> Selection:
    """Choose columns, given the first values of each. ``index`` columns are not data."""
    reasons = {i: why for i, sample in enumerate(samples) if (why := _why_unusable(sample))}
    selection = select(len(samples), names, options, reasons | dict.fromkeys(index, "the index"))
    dtype_for([samples[i].type for i in selection.positions], selection.used)

    def first_values(position: int) -> Array | None:
        if not len(samples[position]):
            return None
        try:
            return to_floats(samples[position], str)
        except InputError:  # reported with its place when the rows are read
            return np.empty(0)

    if options.columns is None:
        warn_of_row_ids(selection, first_values)
    return selection


def dtype_for(kinds: Sequence[pa.DataType], labels: Sequence[object]) -> np.dtype[Any]:
    """Return the working dtype of columns of these types, or refuse one of them."""
    dtypes = set()
    for kind, label in zip(kinds, labels, strict=True):
        kind = kind.value_type if pa.types.is_dictionary(kind) else kind
        if _is_number(kind):
            dtypes.add(working_dtype(np.dtype(kind.to_pandas_dtype()), ""))
        elif _is_text(kind) or pa.types.is_decimal(kind) or pa.types.is_null(kind):
            dtypes.add(np.dtype(np.float64))
        else:
            raise InputError(
                f"Column {label!r} is not numeric: its type is {kind}. Convert it to numbers, "
                "or leave it out."
            )
    return max(dtypes, key=lambda dtype: dtype.itemsize, default=np.dtype(np.float32))


def to_floats(column: pa.Array, where: Callable[[int], str]) -> Array:
    """Convert a column that `dtype_for` accepts. ``where(i)`` places a value for a message."""
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if not _is_number(column.type):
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
