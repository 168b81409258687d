"""Parquet files, and folders of them."""

from __future__ import annotations

import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from ..._errors import InputError
from ..._storage.file_access import Files, SameFilesCheck, digest
from ..._text import listed
from ..._types import Array
from ..input_base import Input, Staging
from ..read_options import Column, Options
from ..source import BLOCK_BYTES, LARGEST_PIECE, Source, rows_per_block
from ..staging import write_rows
from .typed import SAMPLE_ROWS, dtype_for, select_typed, to_floats

_SUFFIXES = (".parquet", ".parq", ".pq")


class Field(NamedTuple):
    """A column as we count them: a stored one, or one item of a stored column of lists."""

    column: str
    item: int | None = None
    length: int = 0

    @property
    def name(self) -> str:
        return self.column if self.item is None else f"{self.column}[{self.item}]"


class RowGroup(NamedTuple):
    file: str
    number: int
    start: int
    stop: int
    file_start: int  # the row of the whole input at which its file begins


def parquet_names(files: Files, names: Iterable[str]) -> list[str]:
    """Pick the data files of a folder, and sort them so that part.2 comes before part.10."""
    names = list(names)
    if any(name.startswith("_delta_log/") or name.endswith(".metadata.json") for name in names):
        raise InputError(
            f"{files.path()} is a Delta or Iceberg table, whose files may hold deleted rows. "
            "Export it to plain Parquet, or read it into a Dask data frame."
        )

    def is_data(name: str) -> bool:
        if any(part[0] in "._" and "=" not in part for part in name.split("/")):
            return False
        if name.lower().endswith(_SUFFIXES):
            return True
        return files.read(name, 0, 4) == b"PAR1"

    def natural(name: str) -> tuple[list[Any], str]:
        pieces = re.split("([0-9]+)", name)
        return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name

    return sorted(filter(is_data, names), key=natural)


@contextmanager
def _opened(files: Files, name: str) -> Iterator[pq.ParquetFile]:
    with files.open(name) as file, files.reading(name):
        yield pq.ParquetFile(
            file, buffer_size=2**16, pre_buffer=False, page_checksum_verification=True
        )


def _is_vector(kind: pa.DataType) -> bool:
    lists = (pa.types.is_list, pa.types.is_large_list, pa.types.is_fixed_size_list)
    return any(test(kind) for test in lists) and pa.types.is_floating(kind.value_type)


def _values(batch: pa.RecordBatch, field: Field) -> pa.Array:
    column = batch.column(field.column)
    return column if field.item is None else pc.list_element(column, field.item)


class ParquetReader:
    def __init__(
        self,
        files: Files,
        groups: Sequence[RowGroup],
        fields: Sequence[Field],
        dtype: np.dtype[Any],
    ) -> None:
        self._files, self._groups, self._fields, self._dtype = files, groups, fields, dtype

    def read(self, start: int, stop: int) -> Array:
        rows = np.empty((stop - start, len(self._fields)), self._dtype)
        filled = 0
        for block in self.blocks(start, stop):
            rows[filled : filled + len(block)] = block
            filled += len(block)
        return rows

    def blocks(self, start: int, stop: int) -> Iterator[Array]:
        for name, row, batch in self.batches(start, stop):
            block = np.empty((len(self._fields), len(batch)), self._dtype)
            vectors: dict[str, Array] = {}
            for place, (column, item, length) in enumerate(self._fields):
                where = partial(self._where, name, row, column)
                if item is None:
                    block[place] = to_floats(batch.column(column), where)
                    continue
                if column not in vectors:
                    vectors[column] = _spread(batch.column(column), length, where)
                block[place] = vectors[column][:, item]
            yield block.T

    def batches(self, start: int, stop: int) -> Iterator[tuple[str, int, pa.RecordBatch]]:
        """Yield these rows in batches, each with its file and its first row in that file."""
        by_file: dict[str, list[RowGroup]] = {}
        for group in self._groups:
            if group.start < stop and start < group.stop:
                by_file.setdefault(group.file, []).append(group)
        columns = list(dict.fromkeys(field.column for field in self._fields))
        size = min(2**16, rows_per_block(32 * len(self._fields)))
        for name, groups in by_file.items():
            at, end = groups[0].start, min(stop, groups[-1].stop)
            with _opened(self._files, name) as file:
                numbers = [group.number for group in groups]
                for batch in file.iter_batches(size, numbers, columns, use_threads=False):
                    first, last = max(at, start), min(at + len(batch), end)
                    if first < last:
                        yield name, first - groups[0].file_start, batch[first - at : last - at]
                    at += len(batch)
                    if at >= end:
                        break
            if at < end:
                raise InputError(f"{self._files.path(name)} has lost rows since it was opened.")

    def _where(self, name: str, first: int, column: str, row: int) -> str:
        return f"in row {first + row} of {self._files.path(name)}, column {column!r},"


def _spread(lists: pa.Array, length: int, where: Callable[[int], str]) -> Array:
    """Turn lists of floats into rows. A null list is a row of missing values."""
    row = pc.index(pc.not_equal(pc.list_value_length(lists), length), True).as_py()
    if row >= 0:
        raise InputError(
            f"The list {where(row)} has {len(lists[row])} items, but the first has {length}. "
            "Make them equally long, or use --drop-columns."
        )
    values = lists.flatten().to_numpy(zero_copy_only=False).reshape(-1, length)
    rows = np.full((len(lists), length), np.nan, values.dtype)
    rows[lists.is_valid().to_numpy(zero_copy_only=False)] = values
    return rows


class ParquetInput(Input):
    format = "Parquet"

    def __init__(self, files: Files, names: list[str], options: Options) -> None:
        options.allow("Parquet")
        self._files, self._names, self.location = files, names, files.location
        sample, index = self._sample()
        self._fields = _fields_of(sample)
        samples = [_sample_of(sample, field) for field in self._fields]
        positions = [i for i, field in enumerate(self._fields) if field.column in index]
        labels = [field.name for field in self._fields]
        super().__init__(options, select_typed(samples, labels, options, positions), None)
        self._used = [self._fields[position] for position in self.selection.positions]
        if names != [""]:
            keys = dict.fromkeys(re.findall("([^/=]+)=[^/]*/", "/".join(names)))
            note = (
                f" Partition keys are not columns here: {listed(map(repr, keys))}." if keys else ""
            )
            logging.getLogger("gbdask").info(
                "Reading %d Parquet files, from %r to %r.%s", len(names), names[0], names[-1], note
            )

    def _sample(self) -> tuple[pa.RecordBatch, list[Any]]:
        """Return the first rows, and the names of the columns that hold a pandas index."""
        for name in self._names:
            with _opened(self._files, name) as file:
                if len(set(file.schema_arrow.names)) < len(file.schema_arrow):
                    raise InputError(
                        f"Columns of {self._files.path(name)} share a name; rename them."
                    )
                index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
                for batch in file.iter_batches(SAMPLE_ROWS, use_threads=False):
                    if len(batch):
                        return batch, index
        raise InputError(f"There are no rows in {self.what}. Check the step that wrote it.")

    def fingerprint(self) -> str | None:
        if self._names == [""]:
            return self._files.fingerprint_file()
        listing = self._files.listing() or {}
        return digest({name: listing[name] for name in parquet_names(self._files, listing)})

    def _survey(self, fields: Sequence[Field]) -> tuple[list[RowGroup], list[list[pa.DataType]]]:
        """Read every footer, for the row groups and for each file's types of these columns."""
        groups: list[RowGroup] = []
        kinds = []
        for name in self._names:
            with _opened(self._files, name) as file:
                schema, metadata = file.schema_arrow, file.metadata
            file_start = at = groups[-1].stop if groups else 0
            for number in range(metadata.num_row_groups):
                if count := metadata.row_group(number).num_rows:
                    groups.append(RowGroup(name, number, at, at + count, file_start))
                    at += count
            if at > file_start:
                kinds.append([self._type_in(name, schema, field) for field in fields])
        return groups, kinds

    def _type_in(self, name: str, schema: pa.Schema, field: Field) -> pa.DataType:
        if schema.get_field_index(field.column) >= 0:
            kind = schema.field(field.column).type
            if field.item is None or _is_vector(kind):
                return kind if field.item is None else kind.value_type
        raise InputError(
            f"{self._files.path(name)} lacks the column {field.name!r} of the first file. "
            "Give the files the same columns, or use --drop-columns."
        )

    def rows(self, staging: Staging) -> Source:
        groups, kinds = self._survey(self._used)
        dtype = np.result_type(*{dtype_for(types, self.selection.used) for types in kinds})
        row_bytes = self.n_columns * dtype.itemsize
        tallest = max(group.stop - group.start for group in groups)
        n_rows = groups[-1].stop
        if tallest * row_bytes > LARGEST_PIECE:
            blocks = ParquetReader(self._files, groups, self._used, dtype).blocks(0, n_rows)
            return self._staged(staging, partial(write_rows, blocks, self.n_columns, dtype))
        stops = np.array([group.stop for group in groups])

        def reader(start: int, stop: int) -> ParquetReader:
            own = groups[np.searchsorted(stops, start, "right") : np.searchsorted(stops, stop) + 1]
            return ParquetReader(self._files, own, self._used, dtype)

        # Each column holds a page and a dictionary, of up to a megabyte each by default.
        stored_columns = len({field.column for field in self._used})
        pages = min(3 * 2**20 * stored_columns, 3 * tallest * row_bytes)
        return Source(
            n_rows=n_rows,
            n_columns=self.n_columns,
            dtype=dtype,
            feature_names=self.feature_names,
            block_rows=rows_per_block(row_bytes, tallest),
            read_overhead=pages + min(2 * BLOCK_BYTES, 4 * n_rows * row_bytes),
            reader=reader,
            make_access_check=lambda: SameFilesCheck(self._files, self._names),
        )

    def ids(self, column: Column) -> Iterator[Any]:
        field = self._fields[self._position(column)]
        groups, _ = self._survey([field])
        reader = ParquetReader(self._files, groups, [field], np.dtype(np.float64))
        return (_values(batch, field) for _, _, batch in reader.batches(0, groups[-1].stop))


def _fields_of(sample: pa.RecordBatch) -> list[Field]:
    """Spread each column of float vectors, such as embeddings, over columns of its own."""
    fields = []
    for name, column in zip(sample.schema.names, sample.columns, strict=True):
        lists = column.drop_null()
        length = len(lists[0]) if _is_vector(column.type) and len(lists) else 0
        fields += [Field(name, item, length) for item in range(length)] or [Field(name)]
    return fields


def _sample_of(sample: pa.RecordBatch, field: Field) -> pa.Array:
    column = sample.column(field.column)
    return column if field.item is None else pa.array([], column.type.value_type)
