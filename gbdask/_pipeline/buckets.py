"""Scratch files of rows that are grouped into buckets.

A file is a table with the running row count and checksum before each bucket, then its rows, bucket
by bucket, in input order. Readers look the offsets up there, so that neither the files, nor the
tasks, nor the client's memory grow as writers times buckets.

A file is kept as segments of one size. A store's client copies whatever it sends or receives, so
the segments bound what a task holds beyond its rows. They are large enough that a range seldom
takes more than one request.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import OutputError
from .._base.memory import allocate
from .._base.types import Array
from .._storage.folder import BYTES_IN_FLIGHT, Folder
from .checkpoints import checksum
from .tasks import count, lost_scratch

ENTRY_BYTES = 16
SEGMENT_BYTES = BYTES_IN_FLIGHT


class Range(NamedTuple):
    """Consecutive bytes of a file, and the contiguous arrays that hold them."""

    name: str
    start: int
    arrays: list[Array]

    def by_segment(self) -> list[Range]:
        found: dict[int, Range] = {}
        at = self.start
        for array in self.arrays:
            rest = array.reshape(-1).view(np.uint8)
            while len(rest):
                number, offset = divmod(at, SEGMENT_BYTES)
                if number not in found:
                    found[number] = Range(f"{self.name}.{number}", offset, [])
                part, rest = rest[: SEGMENT_BYTES - offset], rest[SEGMENT_BYTES - offset :]
                found[number].arrays.append(part)
                at += len(part)
        return list(found.values())


def _write(folder: Folder, name: str, *arrays: Array) -> None:
    for segment in Range(name, 0, list(arrays)).by_segment():
        folder.write(segment.name, *segment.arrays)


def _read(folder: Folder, ranges: Iterable[Range]) -> None:
    """Fill the ranges' arrays."""
    parts = (part for whole in ranges for part in whole.by_segment())
    try:
        folder.read_ranges((part.name, part.start, *part.arrays) for part in parts)
    except (FileNotFoundError, OutputError) as error:
        raise lost_scratch(folder.location) from error


def write_buckets(folder: Folder, number: int, rows: Array, offsets: Array) -> Array:
    """Returns the file's table."""
    checksums = np.zeros(len(offsets), np.int64)
    for bucket in np.flatnonzero(np.diff(offsets)).tolist():
        checksums[bucket + 1] = checksum(rows[offsets[bucket] : offsets[bucket + 1]])
    table = np.stack([offsets, np.cumsum(checksums)], axis=1)
    _write(folder, str(number), table, rows)
    count(bytes_written=table.nbytes + rows.nbytes)
    return table


@dataclass(frozen=True)
class BucketFiles:
    """Files that all have the same buckets, in the order of their rows in the input."""

    folder: Folder
    numbers: range
    buckets: range
    n_columns: int
    dtype: str

    def __dask_tokenize__(self) -> Any:
        return self.folder.location, self.numbers.start, self.numbers.stop

    def _tables(self, buckets: range) -> Array:
        """Of shape (files, buckets + 1, 2)."""
        tables = np.empty((len(self.numbers), len(buckets) + 1, 2), np.int64)
        start = (buckets.start - self.buckets.start) * ENTRY_BYTES
        pairs = zip(self.numbers, tables, strict=True)
        _read(self.folder, (Range(str(k), start, [table]) for k, table in pairs))
        if (np.diff(tables[:, :, 0]) < 0).any():
            raise lost_scratch(self.folder.location)
        return tables

    def _rows_from(self, file: int, row: int, arrays: list[Array]) -> Range:
        row_bytes = self.n_columns * np.dtype(self.dtype).itemsize
        start = (len(self.buckets) + 1) * ENTRY_BYTES + int(row) * row_bytes
        return Range(str(self.numbers[file]), start, arrays)

    def _check(self, rows: Array, tables: Array) -> None:
        if checksum(rows) != int((tables[:, -1, 1] - tables[:, 0, 1]).sum()) % 2**32:
            raise lost_scratch(self.folder.location)

    def read(self, buckets: range, n_rows: int, tables: Array | None = None) -> tuple[Array, Array]:
        """The ``n_rows`` rows of consecutive buckets, and the offsets of the buckets in them."""
        tables = self._tables(buckets) if tables is None else tables
        sizes = np.diff(tables[:, :, 0])
        offsets = np.append(0, np.cumsum(sizes.sum(axis=0)))
        if offsets[-1] != n_rows:
            raise lost_scratch(self.folder.location)
        rows = allocate((n_rows, self.n_columns), self.dtype)
        stops = offsets[:-1] + np.cumsum(sizes, axis=0)

        def piece(file: int) -> Range:
            places = zip(stops[file].tolist(), sizes[file].tolist(), strict=True)
            arrays = [rows[stop - size : stop] for stop, size in places if size]
            return self._rows_from(file, tables[file, 0, 0], arrays)

        _read(self.folder, map(piece, range(len(tables))))
        self._check(rows, tables)
        count(rows_read=len(rows), bytes_read=rows.nbytes)
        return rows, offsets

    def read_part(self, bucket: int, start: int, stop: int) -> Array:
        """Some consecutive rows of one bucket."""
        tables = self._tables(range(bucket, bucket + 1))
        edges = np.append(0, np.cumsum(np.diff(tables[:, :, 0])))
        if edges[-1] < stop:
            raise lost_scratch(self.folder.location)
        rows = np.empty((stop - start, self.n_columns), self.dtype)
        cut = edges.clip(start, stop)
        pieces = {
            k: rows[cut[k] - start : cut[k + 1] - start]
            for k in np.flatnonzero(np.diff(cut)).tolist()
        }
        firsts = tables[:, 0, 0] + (cut - edges)[:-1]
        _read(self.folder, (self._rows_from(k, firsts[k], [p]) for k, p in pieces.items()))
        for k, piece in pieces.items():
            if len(piece) == edges[k + 1] - edges[k]:
                self._check(piece, tables[k : k + 1])
        count(rows_read=len(rows), bytes_read=rows.nbytes)
        return rows
