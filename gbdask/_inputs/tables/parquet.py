"""Parquet files, and folders of them."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..._base.errors import InputError
from ..._base.parallel import ranges, runs
from ..._base.text import listed
from ..._base.types import Array
from ..._storage.file_access import Files, SameFilesCheck, Stamp
from ..nodata import masked
from ..read_options import Column, Options
from ..source import BLOCK_BYTES, LARGEST_PIECE, Source, rows_per_block
from ..staging import Staging
from ..values import NoRowsError
from .parquet_reader import (
    FETCH_BYTES,
    Fetched,
    Footer,
    ParquetReader,
    RowGroup,
    find_footer,
    is_remote,
    read_batches,
)
from .table_columns import TableColumns, used_dtype
from .table_files import parquet_names
from .table_input import FileTableInput
from .typed import SAMPLE_ROWS, is_number, is_text, item_type, not_data, range_indexes

_ID_ROWS = 2**16
_RUN_ROWS, _MOST_RUNS = 2**19, 256  # each run reads its file's footer


class _ParquetFile(NamedTuple):
    """A file that has rows."""

    footer: Footer
    schema: pa.Schema
    groups: list[RowGroup]
    indexes: dict[str, range]


class ParquetInput(FileTableInput):
    format = "Parquet"

    def __init__(self, files: Files, names: list[str], options: Options) -> None:
        options.allow("Parquet")
        self._files, self._names, self.location = files, names, files.location
        first, *later = self._survey()
        schema = first.schema
        if len(set(schema.names)) < len(schema):
            raise InputError(f"Columns of {first.footer.path} share a name; rename them.")
        _check_later_columns(first, later, options)
        self._sampled: Fetched = {}  # with many columns, that may be all of a remote file
        samples = _samples(first, self._sampled)
        floats = [i for i, kind in enumerate(schema.types) if _is_float_list(kind)]
        self._columns = TableColumns(samples, schema.names, options, not_data(schema), floats)
        super().__init__(options, self._columns.selection, None)
        self._columns.warn(samples)

    def _survey(self) -> list[_ParquetFile]:
        """Read every footer."""
        files = self._files
        listing = (files.listing() if self._names[1:] and is_remote(files) else None) or {}
        schemas: dict[object, pa.Schema] = {}  # most files have the same

        def describe(name: str) -> tuple[Footer, pa.Schema, list[int], dict[str, range]]:
            footer, file = find_footer(files, name, listing[name][0] if name in listing else None)
            with files.reading(name):
                schema, metadata = file.schema_arrow, file.metadata
            heights = [metadata.row_group(i).num_rows for i in range(metadata.num_row_groups)]
            key = schema.remove_metadata().serialize().to_pybytes(), tuple(not_data(schema))
            return footer, schemas.setdefault(key, schema), heights, range_indexes(schema)

        parts, at = [], 0
        for footer, schema, heights, indexes in files.map(describe, self._names):
            groups, file_start = [], at
            for number, height in enumerate(heights):
                groups += [RowGroup(footer, number, at, at + height, file_start)] * (height > 0)
                at += height
            parts += [_ParquetFile(footer, schema, groups, indexes)] * bool(groups)
        if not parts:
            raise NoRowsError(f"There are no rows in {self.what}. Check the step that wrote it.")
        return parts

    @property
    def _is_one_file(self) -> bool:
        return self._names == [""]  # stored results know a zipped one by the archive's listing

    def _watched(self, listing: Mapping[str, Stamp]) -> Iterable[str]:
        return parquet_names(self._files, listing)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sampled": {}}

    def _dtype_of(self, parts: list[_ParquetFile]) -> np.dtype[Any]:
        used = self._columns.used
        distinct = {id(part.schema): part for part in parts[::-1]}.values()
        kinds = [[_type_in(part, str(column.label)) for column in used] for part in distinct]
        return np.result_type(*{used_dtype(used, types) for types in kinds})

    def blocks(self, staging: Staging) -> Iterator[Array]:
        parts, held = self._survey(), vars(self).pop("_sampled", None)
        groups = [group for part in parts for group in part.groups]
        reader = ParquetReader(groups, self._columns.used, self._dtype_of(parts), groups[-1].stop)
        blocks = (np.ascontiguousarray(rows) for rows in reader.blocks(0, held or None))
        return (masked(self.options.nodata, rows) for rows in blocks)

    def _rows(self, staging: Staging) -> Source:
        self._sampled = {}
        parts, used = self._survey(), self._columns.used
        dtype = self._dtype_of(parts)
        groups = [group for part in parts for group in part.groups]
        stops = np.array([group.stop for group in groups])
        n_rows, row_bytes = groups[-1].stop, self.n_columns * dtype.itemsize
        tallest = max(group.stop - group.start for group in groups)

        def reader(start: int, stop: int) -> ParquetReader:
            own = groups[np.searchsorted(stops, start, "right") : np.searchsorted(stops, stop) + 1]
            return ParquetReader(own, used, dtype, stop)

        spans = {
            self._files.stored_name(part.footer.name): (part.groups[0].start, part.groups[-1].stop)
            for part in parts
        }
        if tallest * row_bytes > LARGEST_PIECE:
            blocks = (
                (name, block)
                for name, (start, stop) in spans.items()
                for block in reader(start, stop).blocks(start)
            )
            return self._copied(staging, blocks, dtype)
        # Each column holds a page and a dictionary, of up to a megabyte each by default.
        pages = min(3 * 2**20 * len(used), 3 * tallest * row_bytes)
        source = Source(
            n_rows=n_rows,
            n_columns=self.n_columns,
            dtype=dtype,
            feature_names=self.feature_names,
            block_rows=rows_per_block(row_bytes, tallest),
            read_overhead=pages + min(2 * BLOCK_BYTES, 4 * n_rows * row_bytes),
            reader=reader,
            make_access_check=lambda: SameFilesCheck(self._files, self._names),
            file_rows={name: stop - start for name, (start, stop) in spans.items() if name},
        )
        return _for_remote(source, stops, tallest) if is_remote(self._files) else source

    def ids(self, column: Column) -> Iterator[Any]:
        return itertools.chain.from_iterable(pieces for _, pieces in self.id_runs(column))

    def id_runs(self, column: Column) -> list[tuple[int, Iterator[Any]]]:
        parts, keys = self._survey(), self._keys(column)
        is_range = any(column in part.indexes for part in parts)
        name = str(column if keys or is_range else self._columns.locate(column)[1])

        def pieces(part: _ParquetFile, groups: list[RowGroup]) -> Iterator[Any]:
            first, last, offset = groups[0].start, groups[-1].stop, groups[0].file_start
            spans = ranges(first - offset, last - offset, _ID_ROWS)
            if keys:
                yield from (
                    pa.repeat(keys[part.footer.name], stop - start) for start, stop in spans
                )
            elif (index := part.indexes.get(name)) and len(index) == part.groups[-1].stop - offset:
                yield from (pa.array(index[start:stop]) for start, stop in spans)
            elif _type_in(part, name):
                batches = read_batches(groups, [name], first, last, _ID_ROWS)
                yield from (batch.column(name) for _, _, batch in batches)

        most = max(_RUN_ROWS, parts[-1].groups[-1].stop // _MOST_RUNS)
        return [
            (part.groups[run.start].start, pieces(part, part.groups[run]))
            for part in parts
            for run in runs((group.stop - group.start for group in part.groups), most)
        ]


def _for_remote(source: Source, stops: Any, tallest: int) -> Source:
    """Two tasks that meet inside a row group both fetch its start, so make that rare."""
    row_bytes = source.n_columns * source.dtype.itemsize
    are_even = not (stops[:-1] % tallest).any()
    groups = 1 if are_even else max(1, min(8, LARGEST_PIECE // (tallest * row_bytes)))
    fetched = min(max(FETCH_BYTES, tallest * row_bytes), source.n_rows * row_bytes)
    return replace(
        source,
        block_rows=max(source.block_rows, groups * tallest),
        read_overhead=source.read_overhead + fetched,
        group_stops=stops.tolist(),
    )


def _is_float_list(kind: pa.DataType) -> bool:
    lists = (pa.ListType, pa.LargeListType, pa.FixedSizeListType)
    return isinstance(kind, lists) and pa.types.is_floating(kind.value_type)


def _may_be_used(kind: pa.DataType) -> bool:
    return is_number(kind) or pa.types.is_decimal(kind) or item_type(kind) is not None


def _samples(part: _ParquetFile, held: Fetched) -> list[pa.Array]:
    """The first values of each column that may hold numbers. Images and the like are not read."""
    names = [f.name for f in part.schema if _may_be_used(f.type) or is_text(f.type)]
    stop = min(SAMPLE_ROWS, part.groups[-1].stop)
    found = read_batches(part.groups, names, 0, stop, stop, held) if names else iter(())
    batches = [batch for _, _, batch in found]
    read = {name: pa.concat_arrays([batch.column(name) for batch in batches]) for name in names}
    return [read[f.name] if f.name in read else pa.nulls(0, f.type) for f in part.schema]


def _type_in(part: _ParquetFile, name: str) -> pa.DataType:
    if part.schema.get_field_index(name) < 0:
        raise InputError(
            f"{part.footer.path} lacks the column {name!r} of the first file. "
            "Give the files the same columns, or use --drop-columns."
        )
    return part.schema.field(name).type


def _check_later_columns(
    first: _ParquetFile, later: Sequence[_ParquetFile], options: Options
) -> None:
    known = {f.name for f in first.schema if not pa.types.is_null(f.type)}
    added: dict[str, str] = {}
    for part in {id(part.schema): part for part in later[::-1]}.values():
        index = not_data(part.schema)
        for i, column in enumerate(part.schema):
            if column.name not in known and i not in index and not pa.types.is_null(column.type):
                added[column.name] = part.footer.path
    asked = {name.strip() for item in options.columns or () for name in str(item).split(",")}
    dropped = {name.strip() for item in options.drop_columns or () for name in str(item).split(",")}
    for name in sorted(asked & added.keys() - set(first.schema.names)):
        raise InputError(
            f"Column {name!r} is in {added[name]}, but not in {first.footer.path}. "
            "Give only the files that have it, or add it to the others."
        )
    if options.columns is None and (lost := sorted(added.keys() - dropped)):
        warnings.warn(
            f"Column {listed(map(repr, lost))} was left out: {added[lost[0]]} has it, but the "
            f"first file, {first.footer.path}, has no values for it. Give only the files that have "
            "it, or name the columns to use in --columns to go on without this warning.",
            stacklevel=2,
        )
