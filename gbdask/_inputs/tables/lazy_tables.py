"""Tables whose rows come as Arrow batches: files of many formats, datasets and lazy frames."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..._base.errors import GbdaskError, InputError, ParameterError
from ..._base.parallel import ranges
from ..._base.text import listed
from ..._base.types import Array
from ..._storage.file_access import Files, digest
from ..._storage.secrets import redact
from ..read_options import Column, Options
from ..source import rows_per_block
from .table_columns import TableColumns, UsedColumn, to_rows, used_dtype
from .table_input import Blocks, FileTableInput, StreamedInput
from .typed import SAMPLE_ROWS, not_data, range_indexes, without_128_bits

_MOST_ROWS = 2**16


class BatchInput(StreamedInput):
    def __init__(self, options: Options) -> None:
        with self._computing():
            head = self._head()
            excluded = self._not_data(head.schema)
        samples, names = [column.combine_chunks() for column in head.columns], head.column_names
        if len(set(names)) < len(names):
            raise InputError(f"Columns of {self.what} share a name; rename them.")
        self._columns = columns = TableColumns(samples, names, options, excluded)
        super().__init__(options, columns.selection, None if len(head) else 0)
        self._dtype = used_dtype(columns.used, (samples[c.position].type for c in columns.used))
        columns.warn(samples)

    @abstractmethod
    def _head(self) -> pa.Table: ...

    def _not_data(self, schema: pa.Schema) -> Mapping[int, str]:
        return not_data(schema)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        try:
            yield
        except (GbdaskError, MemoryError, Warning):
            raise
        except Exception as error:  # each library and file system has its own exceptions
            cause = redact(f"{type(error).__name__}: {error}").rstrip(". \n")
            raise InputError(f"Cannot read {self.what} ({cause}). Check its files.") from None

    @property
    def _used_names(self) -> list[str]:
        return [str(column.label) for column in self._columns.used]

    @property
    def _batch_rows(self) -> int:
        return min(_MOST_ROWS, rows_per_block(32 * self.n_columns))

    def _floats(self, batches: Iterable[pa.RecordBatch], of: str = "") -> Iterator[Array]:
        """Convert batches that have just the columns in use."""
        used, done = self._columns.used, 0
        for batch in batches:
            if len(batch) and self._dtype != np.float64:
                _check_precision(used, batch, f"in row {done}{of}")
            for start, stop in ranges(0, len(batch), self._batch_rows):
                where = partial(_where, done + start, of)
                yield to_rows(used, batch[start:stop].columns, stop - start, self._dtype, where)
            done += len(batch)


def _where(first: int, of: str, label: Column, row: int) -> str:
    return f"in row {first + row}{of}, column {label!r},"


def _check_precision(used: Sequence[UsedColumn], batch: pa.RecordBatch, where: str) -> None:
    for column, kind in zip(used, batch.schema.types, strict=True):
        if not pa.types.is_null(kind) and column.dtype(kind) == np.float64:
            raise InputError(
                f"Column {column.label!r} has the type {kind} {where}, which is more precise than "
                "in the first file. Give it one type in all the files."
            )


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
                yield from filter(len, self._form.read(self._files, name, self.options, unwanted))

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
            raise InputError(f"There are no rows in {self.what}. Check the step that wrote it.")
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


class _LazyTableInput(BatchInput):
    def __init__(self, table: Any, options: Options) -> None:
        options.allow(f"a {self.format}")
        self._table = table
        super().__init__(options)

    @abstractmethod
    def _batches(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]: ...

    def _blocks(self) -> Blocks:
        with self._computing():
            for rows in self._floats(self._batches(self._used_names, self._batch_rows)):
                yield "", rows

    def ids(self, column: Column) -> Iterator[Any]:
        name = str(self._columns.locate(column)[1])
        with self._computing():
            yield from (batch.column(0) for batch in self._batches([name], _MOST_ROWS))


class DatasetInput(_LazyTableInput):
    format = "pyarrow dataset"

    def _scanner(self, names: list[str] | None, batch_rows: int) -> Any:
        import pyarrow.dataset as ds

        options = {}
        if isinstance(getattr(self._table, "format", None), ds.ParquetFileFormat):
            # Otherwise a whole file's columns are read before its first batch.
            options["fragment_scan_options"] = ds.ParquetFragmentScanOptions(
                pre_buffer=False, use_buffered_stream=True, buffer_size=2**20
            )
        return self._table.scanner(
            columns=names,
            batch_size=batch_rows,
            batch_readahead=0,
            fragment_readahead=0,
            use_threads=False,
            **options,
        )

    def _head(self) -> pa.Table:
        return self._scanner(None, SAMPLE_ROWS).head(SAMPLE_ROWS)

    def _batches(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]:
        return iter(self._scanner(names, batch_rows).to_batches())

    def _not_data(self, schema: pa.Schema) -> Mapping[int, str]:
        """A dataset's schema is by default that of its first file, and the keys in the paths."""
        dataset, stored, unwanted = self._table, set(), set[str]()
        if not hasattr(dataset, "files"):
            return not_data(schema)
        for path in dataset.files:
            own = dataset.format.inspect(path, dataset.filesystem)
            stored.update(own.names)
            unwanted.update(own.names[i] for i in not_data(own))
        if lost := sorted(stored.difference(schema.names, unwanted)):
            warnings.warn(
                f"Column {listed(map(repr, lost))} is in some files of the dataset, but not in its "
                "schema, and so was left out. To use it, give the dataset a schema that has it.",
                stacklevel=2,
            )
        keys = {i: "a partition key" for i, name in enumerate(schema.names) if name not in stored}
        return not_data(schema) | keys

    def fingerprint(self) -> str | None:
        if not hasattr(self._table, "files"):
            return None
        with self._computing():
            found = self._table.filesystem.get_file_info(self._table.files)
        stamps = digest({file.path: (file.size, file.mtime_ns) for file in found})
        return f"{stamps}-{self._token}"  # two datasets may filter the same files differently


class LazyFrameInput(_LazyTableInput):
    format = "polars lazy frame"

    def _head(self) -> pa.Table:
        if not hasattr(self._table, "collect_batches"):
            raise InputError(
                "This version of polars cannot stream a lazy frame. Upgrade it, or write the frame "
                "with sink_parquet and give the path."
            )
        return without_128_bits(
            self._table.head(SAMPLE_ROWS).collect(engine="streaming")
        ).to_arrow()

    def _batches(self, names: list[str], batch_rows: int) -> Iterator[pa.RecordBatch]:
        import polars as pl

        stored = self._table.collect_schema().names()  # polars takes some names for patterns
        query = self._table.select(pl.nth([stored.index(name) for name in names]))
        for frame in query.collect_batches(chunk_size=batch_rows, engine="streaming"):
            yield from without_128_bits(frame).to_arrow().to_batches()
