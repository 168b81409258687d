"""Ranges of rows of Parquet files. From an object store, only the wanted bytes are fetched."""

from __future__ import annotations

import io
import itertools
import math
import os
import threading
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..._base.errors import InputError
from ..._base.parallel import runs
from ..._base.types import Array
from ..._storage.file_access import Files, RangedFile
from ..read_options import Column
from ..source import LARGEST_PIECE, rows_per_block
from .table_columns import UsedColumn, to_rows

FETCH_BYTES = 16 * 2**20
"""Small row groups are fetched together, up to this size."""

_REQUEST_BYTES = 8 * 2**20
_PAGE_BYTES = 2**20  # the usual limit
_TAIL_BYTES = 2**11  # holds a small footer, which saves a request
_MAGIC = b"PAR1"


@dataclass(frozen=True)
class Footer:
    """Where a file's footer is, and what it was when the input was opened."""

    files: Files = field(compare=False)
    path: str
    name: str
    start: int
    stop: int
    checksum: int


class RowGroup(NamedTuple):
    footer: Footer
    number: int
    start: int  # as a row of the whole input
    stop: int
    file_start: int


Fetched = dict[Footer, dict[int, bytes]]
"""Bytes of files that are at hand, by where they start."""


def is_remote(files: Files) -> bool:
    return files.concurrency > 1


def _parsed(footer: bytes) -> pq.ParquetFile:
    return pq.ParquetFile(pa.BufferReader(_MAGIC + footer))


def find_footer(files: Files, name: str, size: int | None) -> tuple[Footer, pq.ParquetFile]:
    """Also return the footer as a file that has a schema and metadata, but no rows to read."""
    size = files.size(name) if size is None else size
    with files.reading(name):
        tail = files.read(name, max(0, size - _TAIL_BYTES), size)
        start = size - 8 - int.from_bytes(tail[-8:-4], "little")
        if not tail.endswith(_MAGIC) or start < len(_MAGIC):
            raise ValueError("it does not end as an unencrypted Parquet file does")
        data = (files.read(name, start, size - len(tail)) + tail)[start - size :]
        return Footer(files, files.path(name), name, start, size, zlib.crc32(data)), _parsed(data)


def _read_footer(footer: Footer) -> bytes:
    data = footer.files.read(footer.name, footer.start, footer.stop)
    if zlib.crc32(data) != footer.checksum:
        raise InputError(f"{footer.path} has changed since it was opened. Run again.")
    return data


_remembered_footer = lru_cache(maxsize=4)(_read_footer)  # many tasks may read one large file


def _spans(
    metadata: pq.FileMetaData, group: RowGroup, leaves: Sequence[int], stop: int
) -> list[tuple[int, int]]:
    """The bytes of a row group's column chunks, or about as many as reach the row ``stop``."""
    share = min(1, (stop - group.start) / (group.stop - group.start))
    spans = []
    for chunk in map(metadata.row_group(group.number).column, leaves):
        pages = chunk.data_page_offset
        start = min(pages, chunk.dictionary_page_offset or pages)
        end = start + chunk.total_compressed_size
        spans.append((start, min(end, pages + math.ceil(share * (end - pages)) + _PAGE_BYTES // 4)))
    return spans


def _joined(spans: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """Make one request of neighbours, where that wastes at most a sixteenth."""
    requests: list[tuple[int, int]] = []
    for start, stop in sorted(spans):
        first, last = requests[-1] if requests else (0, -math.inf)
        if 16 * (start - last) <= stop - start and stop - first <= _REQUEST_BYTES:
            requests[-1] = (first, stop)
        else:
            requests.append((start, stop))
    return requests


def _fetch(footer: Footer, spans: Sequence[tuple[int, int]], held: Fetched) -> dict[int, bytes]:
    """Add to what is held of a file, which is the start of some spans, the rest of them."""
    pieces = held.get(footer, {})
    starts, wanted = sorted(pieces), []
    for start, stop in spans:
        if i := bisect_right(starts, start):
            start = max(start, starts[i - 1] + len(pieces[starts[i - 1]]))
        wanted += [(start, stop)] * (start < stop)
    requests = _joined(wanted)
    found = footer.files.map(lambda span: footer.files.read(footer.name, *span), requests)
    return pieces | {start: data for (start, _), data in zip(requests, found, strict=True)}


def _local(files: Files, name: str) -> Any:
    """Arrow reads a file of its own without the GIL, and without a copy."""
    file = files.open(name)
    if not isinstance(getattr(file, "raw", None), io.FileIO):
        return file
    with file:
        return pa.OSFile(os.fsencode(file.name))


@contextmanager
def _opened(
    footer: Footer,
    metadata: pq.FileMetaData,
    spans: Sequence[tuple[int, int]],
    held: Fetched | None,
) -> Iterator[pq.ParquetFile]:
    files, name, buffer = footer.files, footer.name, 2**16
    if sum(stop - start for start, stop in spans) > 1.25 * LARGEST_PIECE:
        spans, buffer = [], _PAGE_BYTES  # too much to hold, so it is streamed
    pieces = _fetch(footer, spans, held or {})
    if held == {}:
        held[footer] = pieces
    file = RangedFile(files, name, footer.stop, pieces) if is_remote(files) else _local(files, name)
    del pieces  # they go when the file is closed
    with file:
        yield pq.ParquetFile(
            file,
            metadata=metadata,
            buffer_size=buffer,
            pre_buffer=False,
            page_checksum_verification=True,
        )


def read_batches(
    groups: Sequence[RowGroup],
    columns: list[str],
    start: int,
    stop: int,
    batch_rows: int,
    held: Fetched | None = None,
) -> Iterator[tuple[RowGroup, int, pa.RecordBatch]]:
    """Yield some rows in batches, each with a row group of its file and with its first row.

    An empty ``held`` gets the first bytes that are fetched, and spares a later read their cost.
    """
    wanted = (group for group in groups if group.start < stop and start < group.stop)
    for footer, own in itertools.groupby(wanted, lambda group: group.footer):
        with footer.files.reading(footer.name):
            remote = is_remote(footer.files)
            described = _parsed((_remembered_footer if remote else _read_footer)(footer))
            names, paths = set(columns), described.reader.column_paths
            leaves = [i for i, path in enumerate(paths) if path[0] in names] if remote else []
            chunks = {group: _spans(described.metadata, group, leaves, stop) for group in own}
            sizes, listed = (
                (sum(b - a for a, b in spans) for spans in chunks.values()),
                list(chunks),
            )
            for run in (listed[together] for together in runs(sizes, FETCH_BYTES)):
                spans = [span for group in run for span in chunks[group]]
                at, end = run[0].start, min(stop, run[-1].stop)
                with _opened(footer, described.metadata, spans, held) as file:
                    numbers = [group.number for group in run]
                    for batch in file.iter_batches(batch_rows, numbers, columns, use_threads=False):
                        first, last = max(at, start), min(at + len(batch), end)
                        if first < last:
                            yield run[0], first, batch[first - at : last - at]
                        at += len(batch)
                        if at >= end:
                            break
                if at < end:
                    raise InputError(
                        f"{footer.path} has fewer rows than it declares. Write it anew."
                    )


class _Paused(NamedTuple):
    """A read that stopped short of its reader's end."""

    reader: ParquetReader
    row: int
    rest: Array  # of the last block
    blocks: Iterator[Array]


_thread = threading.local()


@dataclass(frozen=True)
class ParquetReader:
    """A row group can be decoded only from its start, so each read resumes the thread's last."""

    groups: Sequence[RowGroup]
    used: Sequence[UsedColumn]
    dtype: np.dtype[Any]
    stop: int

    @property
    def _width(self) -> int:
        return sum(len(column.places) for column in self.used)

    def read(self, start: int, stop: int) -> Array:
        rows = np.empty((stop - start, self._width), self.dtype)
        paused: _Paused | None = vars(_thread).pop("paused", None)
        if paused is None or paused.reader is not self or paused.row != start:
            paused = _Paused(self, start, rows[:0], self.blocks(start))
        block, filled = paused.rest, 0
        while filled < len(rows):
            block = block if len(block) else next(paused.blocks)
            count = min(len(block), len(rows) - filled)
            rows[filled : filled + count] = block[:count]
            block, filled = block[count:], filled + count
        if len(rows) and stop < self.stop:
            _thread.paused = paused._replace(row=stop, rest=block)
        return rows

    def blocks(self, start: int, held: Fetched | None = None) -> Iterator[Array]:
        names = [str(column.label) for column in self.used]
        decoded = sum(column.length or 1 for column in self.used)
        size = min(2**16, rows_per_block(32 * decoded))
        for group, first, batch in read_batches(self.groups, names, start, self.stop, size, held):
            where = partial(_where, group.footer.path, first - group.file_start)
            yield to_rows(self.used, map(batch.column, names), len(batch), self.dtype, where)


def _where(path: str, first: int, label: Column, row: int) -> str:
    return f"in row {first + row} of {path}, column {label!r},"
