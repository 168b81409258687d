"""Id columns of any input, side by side and in step with its rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ..._base.errors import InputError, ParameterError
from ..._base.parallel import ranges
from ..input_base import Input
from ..read_options import Column, column_list

BATCH_ROWS = 2**20

IdColumns = Column | Sequence[Column] | None


def id_list(id_column: IdColumns) -> list[Column]:
    """Take one id column, several or none."""
    columns = column_list("id_column", id_column) or []
    for column in columns:
        if columns.count(column) > 1:
            raise ParameterError(f"id_column names {column!r} more than once; give each once.")
    return columns


def id_tables(
    input: Input, columns: Sequence[Column], n_rows: int, taken: Iterable[str]
) -> Iterator[pa.Table]:
    """Yield the ids as they are stored, under titles that differ from the ``taken`` ones."""
    before, titles, seen = input.fingerprint(), [], set(taken)
    for column in columns:
        title = input.id_name(column)
        while title in seen:
            title = f"input_{title}"
        titles.append(title)
        seen.add(title)
    streams = [_batched(input, column, n_rows) for column in columns]
    for batch in zip(*streams, strict=True):
        yield pa.table(list(batch), names=titles)
    input.check_unchanged(before)


def _batched(input: Input, column: Column, n_rows: int) -> Iterator[pa.ChunkedArray]:
    """Recut a column into batches of `BATCH_ROWS` rows, all of the type of its first values."""
    held: list[pa.Array] = []
    kind, count, total = None, 0, 0
    for piece in map(_to_arrow, input.ids(column)):
        total += len(piece)
        if total > n_rows or not len(piece):
            continue
        kind = kind or (None if pa.types.is_null(piece.type) else piece.type)
        held.append(piece)
        count += len(piece)
        if kind and count >= BATCH_ROWS:
            joined, whole = _joined(held, kind), count - count % BATCH_ROWS
            yield from (joined[start:stop] for start, stop in ranges(0, whole, BATCH_ROWS))
            held, count = joined[whole:].chunks, count - whole
    if total != n_rows:
        raise InputError(
            f"There are {total:,} ids in {input.what}, but {n_rows:,} labels. "
            "Give the input from which the result was made, unchanged."
        )
    joined = _joined(held, kind or pa.string())
    yield from (joined[start:stop] for start, stop in ranges(0, count, BATCH_ROWS))


def _to_arrow(values: Any) -> pa.Array:
    if isinstance(values, np.ndarray):
        is_plain = values.dtype.kind in "biufmM"
        values = values.astype(values.dtype.newbyteorder("=")) if is_plain else values.tolist()
    column = values if isinstance(values, pa.Array) else pa.array(values)
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _joined(pieces: list[pa.Array], kind: pa.DataType) -> pa.ChunkedArray:
    for piece in pieces:
        if pa.types.is_string(piece.type) and pa.types.is_integer(kind):
            raise InputError("Some ids are numbers and others text. Store them all as text.")
    try:
        return pa.chunked_array([piece.cast(kind) for piece in pieces], kind)
    except pa.ArrowException as error:
        raise InputError(f"The ids differ in type ({error}). Store them all alike.") from None
