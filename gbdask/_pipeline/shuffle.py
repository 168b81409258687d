"""Writing rows to scratch grouped into buckets, and dividing those among their readers."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from dask.tokenize import tokenize

from .._base.parallel import runs, thread_map
from .._base.types import Array
from .._kernels.rows import group_rows
from .._kernels.sums import add_terms, exact_terms
from .._storage.folder import Folder
from .buckets import BucketFiles, write_buckets
from .context import Context
from .partitions import Partition, PreparedInput


class Sorter(Protocol):
    def route(self, X: Array) -> Array:
        """The bucket of each row as int32, or -1 to leave it out."""


class _Order(NamedTuple):
    sorter: Any
    n_buckets: int
    unwritten: Array  # buckets that are only counted
    with_sums: bool
    sections: Array  # the bounds of the runs of buckets by which the files may be regrouped


class _Totals(NamedTuple):
    sizes: Array
    terms: dict[int, Array]
    pieces: list[Array]  # for each file, its rows in each section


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
    write_buckets(folder, number, rows, offsets)
    summed = np.flatnonzero(np.diff(offsets) * order.with_sums).tolist()
    terms = {k: _terms(rows[offsets[k] : offsets[k + 1]]) for k in summed}
    return _Totals(sizes + np.diff(offsets), terms, [np.diff(offsets[order.sections])])


def _merge(first: _Totals, second: _Totals) -> _Totals:
    terms = dict(first.terms)
    for bucket, more in second.terms.items():
        terms[bucket] = add_terms(terms[bucket], more) if bucket in terms else more
    return _Totals(first.sizes + second.sizes, terms, first.pieces + second.pieces)


class InMemory(NamedTuple):
    """The rows of a shuffle that needs no scratch. Readers get views, and may reorder them."""

    rows: Array
    offsets: Array

    def read(self, buckets: range, n_rows: int, _: object) -> tuple[Array, Array]:
        offsets = self.offsets[buckets.start : buckets.stop + 1]
        return self.rows[offsets[0] :][:n_rows], offsets - offsets[0]


@dataclass(frozen=True)
class BucketRun:
    """Consecutive buckets that one task reads."""

    files: BucketFiles | InMemory
    buckets: range
    n_rows: int
    tables: Array | None = None  # the files' entries for these buckets, which saves asking for them

    def __dask_tokenize__(self) -> Any:
        return tokenize(self.files), self.buckets.start, self.buckets.stop, self.n_rows

    def read(self) -> tuple[Array, Array]:
        """The rows, and the offsets of the buckets in them."""
        return self.files.read(self.buckets, self.n_rows, self.tables)

    def part(self, buckets: range, n_rows: int) -> BucketRun:
        first = buckets.start - self.buckets.start
        tables = None if self.tables is None else self.tables[:, first : first + len(buckets) + 1]
        return BucketRun(self.files, buckets, n_rows, tables)

    def by_file(self) -> list[BucketRun]:
        """The same rows, with the buckets no longer whole."""
        assert isinstance(self.files, BucketFiles) and self.tables is not None
        return [
            BucketRun(
                replace(self.files, numbers=range(k, k + 1)),
                self.buckets,
                int(table[-1, 0]),
                table[None],
            )
            for k, table in zip(self.files.numbers, self.tables, strict=True)
        ]


def _runs(sizes: Array, most_rows: int, first: int = 0) -> list[tuple[range, int]]:
    """Neighbours, numbered from ``first``, with their rows: up to ``most_rows``, or one's own."""
    numbers = range(first, first + len(sizes))
    found = ((numbers[run], int(sizes[run].sum())) for run in runs(sizes.tolist(), most_rows))
    return [(run, n_rows) for run, n_rows in found if n_rows]


class Shuffled(NamedTuple):
    files: BucketFiles | InMemory
    sizes: Array  # (buckets,), the unwritten ones included
    written: Array  # (buckets,) rows in the files
    terms: dict[int, Array]  # the exact sums of the written buckets, if asked for
    sections: tuple[BucketRun, ...] = ()  # the same rows, if they were regrouped

    def batches(self, batch_rows: int) -> list[BucketRun]:
        """Of whole buckets. The largest first, so that no large task is left for last."""
        everything = BucketRun(self.files, range(len(self.written)), int(self.written.sum()))
        batches = [
            section.part(*run)
            for section in self.sections or (everything,)
            for run in _runs(self.written[section.buckets], batch_rows, section.buckets.start)
        ]
        return sorted(batches, key=lambda batch: -batch.n_rows)

    def in_any_order(self, batch_rows: int) -> list[BucketRun]:
        """The cheapest way to read every row."""
        files = [file for section in self.sections for file in section.by_file()]
        return files or self.batches(batch_rows)


def _regroup_files(job: tuple[BucketRun, Folder, int], _: None) -> Array:
    batch, folder, number = job
    return write_buckets(folder, number, *batch.read())


def _regroup(
    files: BucketFiles, bounds: Array, pieces: Array, most_rows: int, context: Context
) -> tuple[BucketRun, ...]:
    """A task joins the pieces that some neighbouring files have of one section."""
    folder = context.folder_for("regrouped", files, most_rows)
    jobs: list[tuple[BucketRun, Folder, int]] = []
    sections = []
    for (start, stop), sizes in zip(itertools.pairwise(bounds.tolist()), pieces.T, strict=True):
        first, buckets = len(jobs), range(start, stop)
        for sources, n_rows in _runs(sizes, most_rows):
            jobs.append(
                (BucketRun(replace(files, numbers=sources), buckets, n_rows), folder, len(jobs))
            )
        own = replace(files, folder=folder, numbers=range(first, len(jobs)), buckets=buckets)
        sections.append((own, int(sizes.sum())))
    tables = context.map(_regroup_files, jobs, None)
    return tuple(
        BucketRun(own, own.buckets, n_rows, np.stack([tables[k] for k in own.numbers]))
        for own, n_rows in sections
        if n_rows
    )


def _shuffle_in_memory(prepared: PreparedInput, order: _Order, context: Context) -> Shuffled:
    parts = context.map(_into_buckets, prepared.partitions(), order)
    blocks = [block for part, _ in parts for block in part]
    counted = sum(sizes for _, sizes in parts)
    del parts
    rows, offsets, _ = group_rows(blocks, order.n_buckets, each=thread_map)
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
    regroups: bool = False,
) -> Shuffled:
    """One pass over the input. With ``regroups``, one over scratch too, if that saves requests."""
    plan = prepared.plan
    regroups = regroups and plan.regroups(context.scratch.is_local)
    n_sections = min(plan.exchange.sections, n_buckets) if regroups else 1
    bounds = np.arange(n_sections + 1) * n_buckets // n_sections
    unwritten = np.empty(0, np.int64) if unwritten is None else unwritten
    order = _Order(sorter, n_buckets, unwritten, with_sums, bounds)
    if plan.in_memory:
        return _shuffle_in_memory(prepared, order, context)
    folder = context.folder_for("rows", order, plan)
    partitions = prepared.partitions_within(plan.shuffle_rows)
    jobs = [(partition, folder, number) for number, partition in enumerate(partitions)]
    sizes, terms, pieces = context.reduce(_write_buckets, _merge, jobs, order, keep_each=True)
    written = sizes.copy()
    written[unwritten] = 0
    files = BucketFiles(
        folder, range(len(jobs)), range(n_buckets), plan.n_columns, prepared.dtype.name
    )
    if n_sections == 1:
        return Shuffled(files, sizes, written, terms)
    regrouped = _regroup(files, bounds, np.array(pieces), plan.regroup_rows, context)
    return Shuffled(files, sizes, written, terms, regrouped)
