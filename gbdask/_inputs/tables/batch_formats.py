"""Files that are read as a stream of Arrow batches. A format is one function that yields them."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..._base.errors import InputError, ParameterError
from ..._base.text import listed
from ..._base.types import Array
from ..._storage.containers import ZipFiles
from ..._storage.file_access import Files
from ..npy import is_structured, structured_blocks
from ..read_options import Column, Options
from ..text.records import BATCH_CHARACTERS
from ..text.stream import LONGEST_LINE, TextFile, text_file
from ..values import NoRowsError
from .table_input import BatchInput, Blocks, FileTableInput
from .typed import SAMPLE_ROWS, not_data, range_indexes

Batches = Iterator[pa.RecordBatch]

_ARROW_FILE, _ARROW_STREAM = b"ARROW1\x00", b"\xff\xff\xff\xff"
_JSON_START = re.compile(r'\s*(\[\s*[\[{]|{\s*["}]|\[[^\[\]\n]*,[^\[\]\n]*\] *(\r|\n|$))')
_LIST_OF_RECORDS = re.compile(r"\s*\[(?=\s*[\[{\]])")
_BETWEEN_RECORDS = re.compile(r"[\s,\x1a\x1e]*")


class BatchFormat(NamedTuple):
    """``read(files, name, options, unwanted)`` yields a file's rows. It may skip ``unwanted``."""

    title: str
    read: Callable[[Files, str, Options, Collection[str]], Iterator[pa.RecordBatch]]
    options: tuple[str, ...] = ()
    has_schema: bool = True  # or else a column may be absent from some rows, and change its type


class BatchFilesInput(FileTableInput, BatchInput):
    def __init__(self, form: BatchFormat, files: Files, names: list[str], options: Options) -> None:
        options.allow(form.title, *form.options)
        self._form, self.format, self.options = form, form.title, options
        self._files, self._names, self.location = files, names, files.location
        super().__init__(options)
        if not form.has_schema:
            self._dtype = np.dtype(np.float64)

    def _read(self, name: str, unwanted: Collection[str] = ()) -> Iterator[pa.RecordBatch]:
        with self._files.reading(name):
            if self._files.size(name):
                for batch in filter(
                    len, self._form.read(self._files, name, self.options, unwanted)
                ):
                    batch.validate(full=True)  # Arrow trusts a file's offsets and its text
                    yield batch

    def _head(self) -> pa.Table:
        first: list[pa.RecordBatch] = []
        count = 0
        for batch in (batch for name in self._names for batch in self._read(name)):
            if first and batch.schema != first[0].schema:
                break
            first.append(batch[: SAMPLE_ROWS - count])
            if (count := count + len(batch)) >= SAMPLE_ROWS:
                break
        if not first:
            raise NoRowsError(f"There are no rows in {self.what}. Check the step that wrote it.")
        self._known = {f.name for f in first[0].schema if not pa.types.is_null(f.type)}
        return pa.Table.from_batches(first)

    def _column(self, batch: pa.RecordBatch, column: str, name: str) -> pa.Array:
        if (position := batch.schema.get_field_index(column)) >= 0:
            return batch.column(position)
        if not self._form.has_schema:
            return pa.nulls(len(batch))
        raise InputError(
            f"{self._files.path(name)} lacks the column {column!r} of the first file. "
            "Give the files the same columns, or use --drop-columns."
        )

    def _blocks(self) -> Blocks:
        used = self._used_names
        seen = {*self._known, *used, *map(str, self.options.drop_columns or ())}

        def batches(name: str) -> Iterator[pa.RecordBatch]:
            for batch in self._read(name, self._known.difference(used)):
                if self.options.columns is None:
                    self._warn_of_new_columns(batch, name, seen)
                yield pa.record_batch([self._column(batch, c, name) for c in used], names=used)

        for name in self._names:
            with self._files.reading(name):
                for rows in self._floats(batches(name), f" of {self._files.path(name)}"):
                    yield self._files.stored_name(name), rows

    def _warn_of_new_columns(self, batch: pa.RecordBatch, name: str, seen: set[str]) -> None:
        index = not_data(batch.schema)
        added = [
            field.name
            for i, field in enumerate(batch.schema)
            if field.name not in seen and i not in index and not pa.types.is_null(field.type)
        ]
        seen.update(added)
        if added:
            warnings.warn(
                f"Column {listed(map(repr, added))} was left out: {self._files.path(name)} has it, "
                "but the first rows have no values for it. Give only the rows that have it, or "
                "name the columns to use in --columns to go on without this warning.",
                stacklevel=2,
            )

    def ids(self, column: Column) -> Iterator[Any]:
        keys, label = self._keys(column), None
        with suppress(ParameterError):  # it may be an index that is stored as a range
            label = str(self._columns.locate(column)[1])
        for name in self._names:
            done = 0
            for batch in self._read(name, self._known - {label or column, self._used_names[0]}):
                index = range_indexes(batch.schema).get(label or str(column))
                if keys:
                    yield pa.repeat(keys[name], len(batch))
                elif index is not None:
                    yield pa.array(index[done : done + len(batch)])
                else:
                    is_stored = label is None and column in batch.schema.names
                    label = label or str(column if is_stored else self._columns.locate(column)[1])
                    yield self._column(batch, label, name)
                done += len(batch)


def format_of(files: Files, name: str, options: Options) -> BatchFormat | None:
    head = files.read(name, 0, 8)
    if head.startswith((_ARROW_FILE, _ARROW_STREAM)):
        return BatchFormat("Arrow", _arrow)
    if head.startswith(b"ORC") and files.read(name, files.size(name) - 4)[:3] == b"ORC":
        return BatchFormat("ORC", _orc)
    if is_structured(files, name):
        return BatchFormat("structured .npy", _structured, ("array",) * isinstance(files, ZipFiles))
    with text_file(files, name, options.encoding).open() as stream:
        is_json = _JSON_START.match(stream.read(2**20))
    return BatchFormat("JSON", _json, ("encoding",), has_schema=False) if is_json else None


def _arrow(files: Files, name: str, options: Options, unwanted: Collection[str]) -> Batches:
    """Feather, and Arrow's file and stream formats."""
    with files.open(name) as file:
        if files.read(name, 0, len(_ARROW_FILE)) == _ARROW_FILE:
            reader = pa.ipc.open_file(file)
            batches = map(reader.get_batch, range(reader.num_record_batches))
        else:
            batches = pa.ipc.open_stream(file)
        for batch in batches:
            yield batch.select([i for i, c in enumerate(batch.schema.names) if c not in unwanted])


def _orc(files: Files, name: str, options: Options, unwanted: Collection[str]) -> Batches:
    from pyarrow import orc

    with files.open(name) as file:
        reader = orc.ORCFile(file)
        wanted = [column for column in reader.schema.names if column not in unwanted]
        for stripe in range(reader.nstripes):
            yield reader.read_stripe(stripe, wanted)


def _structured(files: Files, name: str, options: Options, unwanted: Collection[str]) -> Batches:
    return (from_structured(records, unwanted) for records in structured_blocks(files, name))


def from_structured(records: Array, unwanted: Collection[str] = ()) -> pa.RecordBatch:
    """A column for each field. Records within records give names such as "position.x"."""

    def fields(values: Array, prefix: str) -> Iterator[tuple[str, Array]]:
        for name in values.dtype.names or ():
            if values.dtype[name].base.names:
                yield from fields(values[name], f"{prefix}{name}.")
            elif prefix + name not in unwanted:
                yield prefix + name, values[name]

    return pa.record_batch({name: _field(values) for name, values in fields(records, "")})


def _field(values: Array) -> pa.Array:
    items = values.reshape(-1)
    if items.dtype.kind == "S":
        items = np.strings.decode(items, errors="replace")
    try:
        column = pa.array(items.astype(items.dtype.newbyteorder("=")))
    except pa.ArrowException:  # complex numbers, say, which are then left out as text
        column = pa.array(map(str, items.tolist()), pa.string())
    length = items.size // max(1, len(values))
    return pa.FixedSizeListArray.from_arrays(column, length) if values.ndim > 1 else column


def _json(files: Files, name: str, options: Options, unwanted: Collection[str]) -> Batches:
    """JSON Lines, or one list of records. A record is an object, or a list of values."""
    file, lengths, done = text_file(files, name, options.encoding), set[int](), 0
    for records in _json_records(file):
        for row, record in enumerate(records, done):
            lengths.add(len(record) if isinstance(record, list) else -1)
            if len(lengths) > 1:
                raise InputError(
                    f"Row {row} of {file.path} differs from those before it. The rows must all "
                    "be objects, or all be lists of one length."
                )
        rows, done = list(map(_flat, records)), done + len(records)
        names = dict.fromkeys(key for row in rows for key in row if key not in unwanted)
        columns = {key: _json_column([row.get(key) for row in rows]) for key in names}
        yield pa.record_batch(columns or {"": pa.nulls(len(rows))})


def _flat(record: Any, prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in enumerate(record) if isinstance(record, list) else record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def _json_column(values: list[Any]) -> pa.Array:
    """Values of several types become text, which is judged as that of a CSV file is."""
    with suppress(pa.ArrowException, OverflowError):
        return pa.array(values)
    return pa.array(
        [v if isinstance(v, str | None) else json.dumps(v) for v in values], pa.string()
    )


def _json_records(file: TextFile) -> Iterator[list[Any]]:
    """Decode a record at a time, since Arrow reads no list of them and no column of mixed types."""
    decode, count, line = json.JSONDecoder().raw_decode, 0, 1
    with file.open() as stream:
        text = stream.read(BATCH_CHARACTERS)
        start = _LIST_OF_RECORDS.match(text)
        is_open, at, records = bool(start), start.end() if start else 0, list[Any]()
        while True:
            at = _BETWEEN_RECORDS.match(text, at).end()  # type: ignore[union-attr]
            if is_open and text.startswith("]", at):
                is_open, at = False, at + 1
                continue
            try:
                if not text.startswith(("{", "["), at) or (start and not is_open):
                    raise json.JSONDecodeError("Expecting a record", text, at)
                record, at = decode(text, at)
                records.append(record)
                continue
            except json.JSONDecodeError as error:  # perhaps only because the text stops here
                problem = f"{error.msg} on line {line + error.lineno - 1}"
            more = stream.read(BATCH_CHARACTERS) if len(text) - at < LONGEST_LINE else ""
            if not more and (is_open or at < len(text)):
                raise InputError(
                    f"{file.path} is not JSON Lines or a JSON list of records ({problem}). It may "
                    f"be cut short, or have a record of over {LONGEST_LINE:,} characters."
                )
            count += len(records)
            if not more and not start and count == 1 and records:
                _refuse_whole_table(records[0], file)
            if len(records) > 1 or not more or count > 1:
                yield records
                records = []
            count -= len(records)
            if not more:
                return
            text, at, line = text[at:] + more, 0, line + text.count("\n", 0, at)


def _refuse_whole_table(only: Any, file: TextFile) -> None:
    """A lone object is more likely a table in another shape than a table of one row."""
    if not re.search(r"\.(jsonl|ndjson)", file.path, re.IGNORECASE):
        keys = f" with the keys {listed(map(repr, only), 5)}" if isinstance(only, dict) else ""
        raise InputError(
            f"{file.path} is a single JSON value{keys}, not a list of records. Save one record for "
            "each row (in pandas, with orient='records'), or name it .jsonl if it is one row."
        )
