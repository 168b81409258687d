"""Columns that hold a vector in each row: lists, tensors, or bracketed numbers as text."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.errors import InputError
from ..._base.types import Array
from .spelling import AROUND_ITEMS, MISSING, is_missing, is_vector
from .typed import is_number, is_text, to_floats

_LISTS = (
    pa.ListType,
    pa.LargeListType,
    pa.FixedSizeListType,
    pa.ListViewType,
    pa.LargeListViewType,
)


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
