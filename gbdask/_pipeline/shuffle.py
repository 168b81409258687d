"""Writing rows to scratch grouped into buckets, and reading a range of buckets back.

Each task writes one file: a table with the running row count and checksum before each bucket,
then its rows, bucket by bucket, in input order. Readers look the offsets up there, so that neither
the files, nor the tasks, nor the client's memory grow as writers times buckets.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from dask.tokenize import tokenize

from .._errors import OutputError
from .._kernels.rows import group_rows
from .._kernels.sums import add_terms, exact_terms
from .._storage.folder import Folder
from .._threads import thread_map
from .._types import Array
from .context import Context
from .partitions import Partition, PreparedInput
from .tasks import count, lost_scratch

_ENTRY_BYTES = 16


class Sorter(Protocol):
    def route(self, X: Array) -> Array:
        """The bucket of each row as int32, or -1 to leave it out."""


class _Order(NamedTuple):
    sorter: Any
    n_buckets: int
    unwritten: Array  # buckets that are only counted
    with_sums: bool


class _Totals(NamedTuple):
    sizes: Array
    terms: dict[int, Array]


def _checksum(rows: Array) -> int:
    return int(np.add.reduce(rows.reshape(-1).view(np.uint32), dtype=np.uint32))


def _into_buckets(partition: Partition, order: _Order) -> tuple[list[tuple[Array, Array]], Array]:
    """Each block with its rows' buckets, and the sizes of the buckets that are only counted."""
    sizes, blocks = np.zeros(order.n_buckets, np.int64), []
    for block in partition.blocks():
        buckets = order.sorter.route(block.rows)
        if len(order.unwritten):
            omitted = np.isin(buckets, order.unwritten)
            sizes += np.bincount(buckets[omitted], minlength=order.n_buckets)
            buckets[omitted] = -1
        blocks.append((block.rows, buckets))
        del block
    return blocks, sizes


def _terms(rows: Array) -> Array:
    return add_terms(exact_terms(rows))


def _write_buckets(job: tuple[Partition, Folder, int], order: _Order) -> _Totals:
    partition, folder, number = job
    blocks, sizes = _into_buckets(partition, order)
    rows, offsets, _ = group_rows(blocks, order.n_buckets)
    checksums, terms = np.zeros(order.n_buckets + 1, np.int64), {}
    for bucket in np.flatnonzero(np.diff(offsets)).tolist():
        own = rows[offsets[bucket] : offsets[bucket + 1]]
        checksums[bucket + 1] = _checksum(own)
        if order.with_sums:
            terms[bucket] = _terms(own)
    entries = np.stack([offsets, np.cumsum(checksums)], axis=1)
    folder.write(str(number), entries, rows)
    count(bytes_written=entries.nbytes + rows.nbytes)
    return _Totals(sizes + np.diff(offsets), terms)


def _merge(first: _Totals, second: _Totals, order: _Order) -> _Totals:
    terms = dict(first.terms)
    for bucket, more in second.terms.items():
        terms[bucket] = add_terms(terms[bucket], more) if bucket in terms else more
    return _Totals(first.sizes + second.sizes, terms)


@dataclass(frozen=True)
class Files:
    """The files of one shuffle."""

    folder: Folder
    n_files: int
    n_buckets: int
    n_columns: int
    dtype: str

    def __dask_tokenize__(self) -> Any:
        return self.folder.location

    def _read(self, file: int, start: int, out: Array) -> Array:
        try:
            self.folder.read_into(str(file), start, out)
        except (FileNotFoundError, OutputError):
            raise lost_scratch((self.folder / str(file)).location) from None
        return out

    def _entries(self, first: int, last: int) -> Iterator[tuple[int, Array]]:
        for file in range(self.n_files):
            entries = np.empty((last - first + 1, 2), np.int64)
            yield file, self._read(file, first * _ENTRY_BYTES, entries)

    def _read_rows(self, file: int, row: int, out: Array, checksum: int | None) -> Array:
        row_bytes = self.n_columns * out.itemsize
        self._read(file, (self.n_buckets + 1) * _ENTRY_BYTES + row * row_bytes, out)
        if checksum is not None and _checksum(out) != checksum % 2**32:
            raise lost_scratch((self.folder / str(file)).location)
        count(rows_read=len(out), bytes_read=out.nbytes)
        return out

    def _empty(self, n_rows: int) -> Array:
        return np.empty((n_rows, self.n_columns), self.dtype)

    def read(self, first: int, sizes: Array) -> Array:
        """The rows of consecutive buckets of these sizes, one bucket after another."""
        out = self._empty(int(sizes.sum()))
        cursors = np.cumsum(sizes) - sizes
        for file, entries in self._entries(first, first + len(sizes)):
            (start, _), (total, checksum) = entries[0], entries[-1] - entries[0]
            counts = np.diff(entries[:, 0])
            present = np.flatnonzero(counts)
            if len(present) == 1:
                self._read_rows(file, start, out[cursors[present[0]] :][:total], checksum)
            elif total:
                rows = self._read_rows(file, start, self._empty(total), checksum)
                for k in present:
                    out[cursors[k] :][: counts[k]] = rows[entries[k, 0] - start :][: counts[k]]
            cursors += counts
        if not np.array_equal(cursors, np.cumsum(sizes)):
            raise lost_scratch(self.folder.location)
        return out

    def read_part(self, bucket: int, start: int, stop: int) -> Array:
        """Some consecutive rows of one bucket."""
        out, before = self._empty(stop - start), 0
        for file, entries in self._entries(bucket, bucket + 1):
            size, checksum = entries[1] - entries[0]
            low, high = max(start, before), min(stop, before + size)
            if low < high:
                target, whole = out[low - start : high - start], high - low == size
                self._read_rows(
                    file, entries[0, 0] + low - before, target, checksum if whole else None
                )
            before += size
        return out


class InMemory(NamedTuple):
    """The rows of a shuffle that needs no scratch. Readers get views, and may reorder them."""

    rows: Array
    offsets: Array

    def read(self, first: int, sizes: Array) -> Array:
        return self.rows[self.offsets[first] : self.offsets[first + len(sizes)]]


@dataclass(frozen=True)
class Batch:
    """Consecutive buckets that one task reads."""

    files: Files | InMemory
    first: int
    sizes: tuple[int, ...]

    def __dask_tokenize__(self) -> Any:
        return tokenize(self.files), self.first, self.sizes

    @property
    def buckets(self) -> range:
        return range(self.first, self.first + len(self.sizes))

    def read(self) -> tuple[Array, Array]:
        """The rows, and the offsets of the buckets in them."""
        offsets = np.array([0, *itertools.accumulate(self.sizes)])
        return self.files.read(self.first, np.array(self.sizes)), offsets


class Shuffled(NamedTuple):
    files: Files | InMemory
    sizes: Array  # (buckets,), the unwritten ones included
    written: Array  # (buckets,) rows in the files
    terms: dict[int, Array]  # the exact sums of the written buckets, if asked for

    def batchs(self, batch_rows: int) -> list[Batch]:
        """The largest first, so that no large task is left for last."""
        bounds, total = [0], 0
        for bucket, size in enumerate(self.written.tolist()):
            if total and total + size > batch_rows:
                bounds.append(bucket)
                total = 0
            total += size
        batchs = [
            Batch(self.files, first, tuple(self.written[first:last].tolist()))
            for first, last in itertools.pairwise([*bounds, len(self.written)])
        ]
        return sorted((p for p in batchs if any(p.sizes)), key=lambda batch: -sum(batch.sizes))


def _shuffle_in_memory(prepared: PreparedInput, order: _Order, context: Context) -> Shuffled:
    parts = context.map(_into_buckets, prepared.partitions(), order)
    blocks = [block for part, _ in parts for block in part]
    counted = sum(sizes for _, sizes in parts)
    del parts
    rows, offsets, _ = group_rows(blocks, order.n_buckets)
    written = np.diff(offsets)
    buckets = np.flatnonzero(written * order.with_sums).tolist()
    terms = thread_map(lambda k: _terms(rows[offsets[k] : offsets[k + 1]]), buckets)
    return Shuffled(
        InMemory(rows, offsets), written + counted, written, dict(zip(buckets, terms, strict=True))
    )


def shuffle(
    prepared: PreparedInput,
    sorter: Sorter,
    n_buckets: int,
    context: Context,
    unwritten: Array | None = None,
    with_sums: bool = False,
) -> Shuffled:
    """One pass over the input."""
    unwritten = np.empty(0, np.int64) if unwritten is None else unwritten
    order = _Order(sorter, n_buckets, unwritten, with_sums)
    if prepared.plan.in_memory:
        return _shuffle_in_memory(prepared, order, context)
    folder = context.folder_for("rows", order, prepared.plan)
    partitions = prepared.partitions(prepared.plan.shuffle_rows)
    jobs = [(partition, folder, number) for number, partition in enumerate(partitions)]
    sizes, terms = context.reduce(_write_buckets, _merge, jobs, order, keep_each=True)
    written = sizes.copy()
    written[unwritten] = 0
    files = Files(folder, len(jobs), n_buckets, prepared.plan.n_columns, prepared.dtype.name)
    return Shuffled(files, sizes, written, terms)
