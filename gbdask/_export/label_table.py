"""The per-row arrays of a result as a table, beside an id column of the input."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from .._errors import InputError
from .._inputs import Input
from .._inputs.read_options import Column
from .._inputs.source import ranges
from .._storage.folder import Folder
from .._storage.guards import check_apart, check_file_target
from .._types import Array
from .writers import ENDINGS, write

BATCH_ROWS = 2**20


def export_labels(
    read: Callable[[str, int, int], Array],
    n_rows: int,
    output: str | os.PathLike[str],
    *,
    names: Sequence[str] = ("labels", "ball_ids", "outlier_scores"),
    input: Input | None = None,
    id_column: Column | None = None,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write one table row for each input row.

    ``read(name, start, stop)`` gives a range of each array in ``names``. The first column is
    ``id_column`` of ``input``, as it is stored, or else the row number.
    """
    target = Folder(output, storage_options)
    if input is not None and input.location is not None:
        check_apart(target.location, input.location)
    ending = check_file_target(target, ENDINGS, overwrite)
    if input is None or id_column is None:
        title, pieces = "row", (np.arange(*span) for span in ranges(0, n_rows, BATCH_ROWS))
    else:
        title, pieces = input.id_name(id_column), _ids(input, id_column, n_rows)

    def tables() -> Iterator[pa.Table]:
        stop = 0
        for ids in pieces:
            start, stop = stop, stop + len(ids)
            columns = {
                name.removesuffix("s"): pa.array(read(name, start, stop), from_pandas=True)
                for name in names
            }
            yield pa.table({f"input_{title}" if title in columns else title: ids} | columns)

    location = target.location if target.is_local else os.fspath(output)
    write(tables(), location, ending, storage_options or {})


def _ids(input: Input, column: Column, n_rows: int) -> Any:
    done, before = 0, input.fingerprint()
    for ids in _gathered(map(_to_arrow, input.ids(column))):
        done += len(ids)
        if done <= n_rows:
            yield ids
    if done != n_rows:
        raise InputError(
            f"There are {done:,} ids in {input.what}, but {n_rows:,} labels. "
            "Give the input from which the result was made, unchanged."
        )
    input.check_unchanged(before)


def _to_arrow(values: Any) -> pa.Array:
    if isinstance(values, np.ndarray):
        is_plain = values.dtype.kind in "biufmM"
        values = values.astype(values.dtype.newbyteorder("=")) if is_plain else values.tolist()
    column = values if isinstance(values, pa.Array) else pa.array(values)
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _gathered(pieces: Iterable[pa.Array]) -> Iterator[pa.ChunkedArray]:
    """Join small pieces, so that the stored chunks of labels are not decoded over and over."""
    held: list[pa.Array] = []
    kind, count = None, 0
    for piece in filter(len, pieces):
        kind = kind or (None if pa.types.is_null(piece.type) else piece.type)
        held.append(piece)
        count += len(piece)
        if kind and count >= BATCH_ROWS:
            yield _joined(held, kind)
            held, count = [], 0
    if held:
        yield _joined(held, kind or pa.string())


def _joined(pieces: list[pa.Array], kind: pa.DataType) -> pa.ChunkedArray:
    for piece in pieces:
        if pa.types.is_string(piece.type) and pa.types.is_integer(kind):
            raise InputError("Some ids are numbers and others text. Store them all as text.")
    return pa.chunked_array([piece.cast(kind) for piece in pieces], kind)
