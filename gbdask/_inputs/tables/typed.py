"""Arrow columns as floats: numbers, text, and vectors such as lists, tensors or bracketed text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.errors import InputError
from ..._base.types import Array
from ..columns import USE_CATEGORIES
from ..values import first_inexact, inexact_integer_error, is_hidden_by_conversion, working_dtype
from .spelling import AROUND_ITEMS, MISSING, Spelling, holds_booleans, is_missing, is_vector

SAMPLE_ROWS = 1000
_LISTS = (
    pa.ListType,
    pa.LargeListType,
    pa.FixedSizeListType,
    pa.ListViewType,
    pa.LargeListViewType,
)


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
        f"leave it out, or {USE_CATEGORIES}."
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


def item_type(kind: pa.DataType) -> pa.DataType | None:
    """The type of the numbers in a list or a tensor of any depth. None for any other type."""
    kind = getattr(kind, "storage_type", kind)
    if not isinstance(kind, _LISTS):
        return None
    is_item = is_number(kind.value_type) or pa.types.is_decimal(kind.value_type)
    return kind.value_type if is_item else item_type(kind.value_type)


def holds_vectors(sample: pa.Array) -> bool:
    if not is_text(sample.type):
        return item_type(sample.type) is not None
    if not pc.any(pc.match_substring(sample, "[")).as_py():
        return False
    cells = [cell for cell in sample.drop_null().to_pylist() if not is_missing(cell)]
    return 2 * sum(map(is_vector, cells)) > len(cells)


def _flattened(vectors: pa.Array) -> tuple[Array, Array, pa.Array]:
    """Return which rows are not null, the number of items in each of those, and all the items."""
    if is_text(vectors.type):
        cells = pc.replace_substring(
            pc.replace_substring_regex(vectors, AROUND_ITEMS, " "), ",", " "
        )
        cells = pc.ascii_trim_whitespace(cells)
        cells = pc.if_else(pc.is_in(pc.ascii_lower(cells), pa.array(MISSING)), None, cells)
        vectors = pc.ascii_split_whitespace(cells)
    items = getattr(vectors, "storage", vectors)
    present = items.is_valid().to_numpy(zero_copy_only=False)
    offsets = np.arange(len(items) + 1)
    while isinstance(items.type, _LISTS):
        lengths = pc.list_value_length(items).fill_null(0).to_numpy()
        offsets, items = np.r_[0, np.cumsum(lengths)][offsets], items.flatten()
    return present, np.diff(offsets)[present], items


def vector_length(sample: pa.Array) -> int | str:
    """The length of a column's vectors, or what it holds instead.

    One float list of another length is a mistake, to be reported with its place. Lists of whole
    numbers that differ are more likely tokens or tags.
    """
    _, lengths, items = _flattened(sample)
    if not len(items):
        return "no values in its first rows"
    is_float = pa.types.is_floating(items.type)
    if is_text(items.type):
        if pc.any(pc.equal(items, "...")).as_py():
            return "vectors that were abridged with ... when they were turned into text"
        is_float = pc.any(pc.match_substring(items, ".")).as_py()
    length, count = Counter(lengths[lengths > 0].tolist()).most_common(1)[0]
    is_regular = 2 * count >= len(lengths) if is_float else count == len(lengths)
    return length if is_regular else "lists of unequal length"


def spread(
    vectors: pa.Array, length: int, where: Callable[[int], str], nodata: float | None = None
) -> Array:
    """Turn vectors into rows of floats. A null vector is a row of missing values."""
    present, lengths, items = _flattened(vectors)
    rows = np.flatnonzero(present)
    for odd in np.flatnonzero(lengths != length)[:1]:
        raise InputError(
            f"The list {where(int(rows[odd]))} has {lengths[odd]} items, but others have {length}. "
            "Make them equally long, or use --drop-columns."
        )
    values = to_floats(items, lambda item: where(int(rows[item // length])), nodata)
    values = values.reshape(-1, length)
    if present.all():
        return values
    padded = np.full((len(vectors), length), np.nan, values.dtype)
    padded[present] = values
    return padded
