"""The tables of a label export, and the writing of them."""

from __future__ import annotations

import contextlib
import gzip
import itertools
import os
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from fsspec.core import url_to_fs

from .._errors import GbdaskError, InputError, OutputError
from .._storage.folder import PARTIAL
from .._types import Array
from .access.stores import scrub
from .base import Input
from .options import Column
from .source import ranges

Read = Callable[[str, int, int], Array]

BATCH_ROWS = 2**20
_FORMULA = r"^(\s*[-+=@]|[\t\r])"
_NUMBER = r"^\s*[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?\s*$"


def _table(read: Read, names: Sequence[str], start: int, title: str, ids: Any) -> pa.Table:
    stop = start + len(ids)
    columns = {
        name.removesuffix("s"): pa.array(read(name, start, stop), from_pandas=True)
        for name in names
    }
    return pa.table({f"input_{title}" if title in columns else title: ids} | columns)


def with_row_numbers(read: Read, n_rows: int, names: Sequence[str]) -> Iterator[pa.Table]:
    for start, stop in ranges(0, n_rows, BATCH_ROWS):
        yield _table(read, names, start, "row", pa.array(np.arange(start, stop)))


def with_ids(
    read: Read, n_rows: int, names: Sequence[str], input: Input, column: Column
) -> Iterator[pa.Table]:
    done, title, before = 0, input.id_name(column), input.fingerprint()
    for ids in _gathered(map(_to_arrow, input.ids(column))):
        if done + len(ids) <= n_rows:
            yield _table(read, names, done, title, ids)
        done += len(ids)
    if done != n_rows:
        raise InputError(
            f"There are {done:,} ids in {input.what}, but {n_rows:,} labels. "
            "Give the input from which the result was made, unchanged."
        )
    input.check_unchanged(before)


def _to_arrow(values: Any) -> pa.Array:
    if isinstance(values, np.ndarray):
        if values.dtype.kind in "biufmM":
            values = values.astype(values.dtype.newbyteorder("="))
        else:
            values = values.tolist()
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


def write(
    tables: Iterator[pa.Table], location: str, ending: str, storage_options: dict[str, Any]
) -> None:
    first = next(tables)  # a wrong id column is reported before anything is created
    tables = itertools.chain([first], tables)
    try:
        with _replacing(location, storage_options) as file:
            if ending == ".parquet":
                with pq.ParquetWriter(file, first.schema) as writer:
                    for table in tables:
                        writer.write_table(table)
            elif ending.endswith(".gz"):
                with gzip.GzipFile("", "wb", 4, file) as packed:
                    _write_text(tables, packed, ending)
            else:
                _write_text(tables, file, ending)
    except (GbdaskError, Warning):
        raise
    except Exception as error:  # each object store's client has its own exceptions
        cause = getattr(error, "strerror", None) or error
        message = f"Cannot write {location} ({cause}). Check the free space and the permissions."
        raise OutputError(scrub(message, storage_options)) from None


@contextlib.contextmanager
def _replacing(location: str, storage_options: dict[str, Any]) -> Iterator[IO[bytes]]:
    is_local = "://" not in location
    folder = os.path.dirname(location) if is_local else tempfile.gettempdir()
    os.makedirs(folder, exist_ok=True)
    draft = os.path.join(folder, f".{uuid.uuid4().hex}{PARTIAL}")
    try:
        with open(draft, "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if is_local:
            os.replace(draft, location)
        else:
            system, path = url_to_fs(location, **storage_options)
            system.put_file(draft, path)
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)


def _write_text(tables: Iterable[pa.Table], file: Any, ending: str) -> None:
    escaped = 0
    for number, table in enumerate(tables):
        (title,), in_title = _without_formulas(pa.array(table.column_names[:1]))
        ids, in_ids = _without_formulas(table.column(0))
        escaped += in_ids + (in_title if number == 0 else 0)
        options = pyarrow.csv.WriteOptions(
            include_header=number == 0, delimiter="\t" if ".tsv" in ending else ","
        )
        pyarrow.csv.write_csv(table.set_column(0, title.as_py(), ids), file, options)
    if escaped:
        warnings.warn(
            f"{escaped:,} id(s) begin with =, +, - or @, which a spreadsheet would run as a "
            "formula, so an apostrophe was put before each. Export to Parquet to keep them as "
            "they are.",
            stacklevel=2,
        )


def _without_formulas(ids: Any) -> tuple[Any, int]:
    """Return ids that a spreadsheet takes for text or numbers, and how many had to change."""
    if pa.types.is_primitive(ids.type) or pa.types.is_decimal(ids.type):
        return ids, 0
    try:
        ids = ids.cast(pa.string())
    except pa.ArrowException:
        raise InputError(f"Ids of type {ids.type} do not fit a text table; use Parquet.") from None
    risky = pc.and_not(*(pc.match_substring_regex(ids, form) for form in (_FORMULA, _NUMBER)))
    count = pc.sum(risky).as_py() or 0
    if count:
        ids = pc.if_else(risky, pc.binary_join_element_wise("'", ids, ""), ids)
    return ids, count
