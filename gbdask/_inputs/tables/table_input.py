"""What the inputs with named and typed columns share."""

from __future__ import annotations

import copy
import itertools
import logging
import time
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from ..._base.errors import GbdaskError, InputError, ParameterError
from ..._base.parallel import ranges
from ..._base.types import Array, Legend
from ..._storage.containers import ZipFiles
from ..._storage.file_access import Files, Stamp, digest
from ..._storage.folder import Folder
from ..._storage.secrets import redact
from ..columns import USE_CATEGORIES
from ..input_base import Input
from ..nodata import masked
from ..read_options import Column, Options
from ..source import Source, rows_per_block
from ..staging import Layout, Staging, write_rows
from .kinds import texts_of
from .table_columns import TableColumns, UsedColumn, to_rows, used_dtype
from .table_files import partition_keys, partition_values, table_names
from .typed import not_data

SECONDS_BETWEEN_NOTICES = 5.0
MOST_BATCH_ROWS = 2**16
_USABLE = {"text", "categories", "dates", "dates or times"}

Blocks = Iterator[tuple[str, Array]]
"""Rows in order, with the stored name of their file if there are several."""


class TableInput(Input):
    _columns: TableColumns

    def announce(self) -> None:
        super().announce()
        if self.options.kinds is None and _USABLE.intersection(self.selection.reasons.values()):
            logging.getLogger("gbdask").info("You can %s.", USE_CATEGORIES)

    def describe(self) -> dict[str, Any]:
        described = super().describe()
        if self.options.kinds is not None:
            described["options"]["kinds"] = {
                str(c.label): c.kind for c in self._columns.used if c.kind
            }
        return described

    def legend(self) -> Legend:
        columns = {column.places[0]: column for column in self._columns.used if column.kind}

        def texts(place: int, codes: Array) -> list[str]:
            column = columns[place]
            later = self.ids(column.label) if len(codes) else ()
            return texts_of(
                codes.tolist(), itertools.chain([self._columns.heads[column.position]], later)
            )

        return Legend({k: str(column.kind).split()[0] for k, column in columns.items()}, texts)

    def id_name(self, column: Column) -> str:
        with suppress(ParameterError):  # an index or a partition key, or else `ids` will refuse it
            column = self._columns.locate(column)[1]
        return column if isinstance(column, str) and column else "id"

    def _with_progress(self, blocks: Blocks, file_rows: dict[str, int]) -> Iterator[Array]:
        count, last = 0, time.monotonic()
        for name, block in blocks:
            count += len(block)
            if name and len(block):
                file_rows[name] = file_rows.get(name, 0) + len(block)
            if time.monotonic() - last >= SECONDS_BETWEEN_NOTICES:
                logging.getLogger("gbdask").info("Read %s rows of %s.", f"{count:,}", self.what)
                last = time.monotonic()
            yield block

    def _copied(self, staging: Staging, blocks: Blocks, dtype: np.dtype[Any]) -> Source:
        def write(folder: Folder) -> Layout:
            counts: dict[str, int] = {}
            layout = write_rows(self._with_progress(blocks, counts), self.n_columns, dtype, folder)
            return layout._replace(file_rows=counts if self._shards() else None)

        return self._staged(staging, write)


class FileTableInput(TableInput):
    """A table in one file, or in several whose rows follow one another."""

    _files: Files
    _names: list[str]

    @property
    def _is_one_file(self) -> bool:
        return self._names == [""] or isinstance(self._files, ZipFiles)

    def _watched(self, listing: Mapping[str, Stamp]) -> Iterable[str]:
        """The files that are read, and any that would be if the input were opened now."""
        return {*self._names, *table_names(listing)}

    def fingerprint(self) -> str | None:
        if self._is_one_file:
            return self._files.fingerprint_file(self._names[0])
        if (listing := self._files.listing()) is None:
            return None
        return digest({name: listing.get(name) for name in self._watched(listing)})

    def _shards(self) -> tuple[Files, list[str]] | None:
        return None if self._is_one_file else (self._files, self._names)

    def _of_shards(self, names: list[str]) -> Input:
        part = copy.copy(self)
        part._names, part.n_rows = names, None
        return part

    def _keys(self, column: Column) -> Mapping[str, int | str | None] | None:
        """Each file's value, if an id is a key in the names of folders and no stored column."""
        if column not in partition_keys(self._names) or column in (self.selection.names or ()):
            return None
        return partition_values(self._names, str(column))


class StreamedInput(TableInput):
    """A table that can only be read from start to end. The client copies it into scratch."""

    _dtype: np.dtype[Any]

    @abstractmethod
    def _blocks(self) -> Blocks: ...

    def blocks(self, staging: Staging) -> Iterator[Array]:
        return (masked(self.options.nodata, rows) for _, rows in self._blocks())

    def _rows(self, staging: Staging) -> Source:
        return self._copied(staging, self._blocks(), self._dtype)


class BatchInput(StreamedInput):
    """A table whose rows come as Arrow batches."""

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
        return min(MOST_BATCH_ROWS, rows_per_block(32 * self.n_columns))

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
