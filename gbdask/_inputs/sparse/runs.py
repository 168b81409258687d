"""A scratch copy of entries that come in any order, as the runs of an external sort.

Each run is a file of records in the order of their rows. A reader takes its rows from every run.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from ..._base.types import Array
from ..._storage.folder import Folder
from ..source import Reader, Source, reblock, rows_per_block
from ..staging import part_name

MARK_ENTRIES = 1024

Entries = tuple[Array, Array, Array]
"""Rows, columns and values."""


def _record(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype([("row", "<i8"), ("column", "<i4"), ("value", dtype)])


class Run(NamedTuple):
    n_entries: int
    marks: list[int]  # the row of every `MARK_ENTRIES`-th record, and of the last
    first_row: int = 0  # from which its rows are counted

    @staticmethod
    def dtype(of_values: np.dtype[Any]) -> np.dtype[Any]:
        """Staging sees the records as one column of bytes."""
        return np.dtype(f"V{_record(of_values).itemsize}")


def as_records(entries: Entries, dtype: np.dtype[Any]) -> Array:
    records = np.empty(len(entries[0]), _record(dtype))
    records["row"], records["column"], records["value"] = entries
    return records


def write_run(records: Array, number: int, folder: Folder) -> Run:
    """One without entries gets a zero, so that it has a file."""
    records = records if len(records) else np.zeros(1, records.dtype)
    if (np.diff(records["row"]) < 0).any():
        records = records.take(np.argsort(records["row"], kind="stable"))
    folder.write(part_name(number), records.view(np.uint8))
    return Run(len(records), [*records["row"][::MARK_ENTRIES].tolist(), int(records["row"][-1])])


def write_runs(entries: Iterable[Entries], dtype: np.dtype[Any], folder: Folder) -> list[Run]:
    raw, record = Run.dtype(dtype), _record(dtype)
    pieces = (as_records(some, dtype).view(raw)[:, None] for some in entries)
    batches = enumerate(reblock(pieces, 2 * rows_per_block(record.itemsize)))
    runs = [write_run(batch.ravel().view(record), number, folder) for number, batch in batches]
    return runs or [write_run(np.empty(0, record), 0, folder)]


class _Stretch(NamedTuple):
    """Of a run: where its records begin and end among all, with the marks in between."""

    start: int
    stop: int
    marks: Array
    first_row: int

    def within(self, start: int, stop: int) -> _Stretch | None:
        """What may hold these rows."""
        low, high = np.searchsorted(self.marks, [start - self.first_row, stop - self.first_row])
        if high == 0 or low == len(self.marks):
            return None
        low = max(0, low - 1)
        ends = (min(self.stop, self.start + int(k) * MARK_ENTRIES) for k in (low, high))
        return _Stretch(next(ends), next(ends), self.marks[low : high + 1], self.first_row)


@dataclass(frozen=True)
class _RunsReader:
    stretches: list[tuple[_Stretch, Reader]]
    width: int
    record: np.dtype[Any]

    def read(self, start: int, stop: int) -> Any:
        found = [np.empty(0, self.record)]
        for whole, reader in self.stretches:
            if some := whole.within(start, stop):
                records = reader.read(some.start, some.stop).ravel().view(self.record)
                records["row"] += some.first_row - start
                found.append(records[slice(*np.searchsorted(records["row"], [0, stop - start]))])
        rows, columns, values = (
            np.concatenate([records[name] for records in found])
            for name in ("row", "column", "value")
        )
        places = rows.astype(np.int32), columns
        return scipy.sparse.csr_array((values, places), (stop - start, self.width))


def read_runs(
    records: Source, runs: list[Run], width: int, dtype: np.dtype[Any]
) -> Callable[[int, int], Reader]:
    edges = itertools.pairwise([0, *itertools.accumulate(run.n_entries for run in runs)])
    stretches = [
        _Stretch(*span, np.array(run.marks), run.first_row)
        for span, run in zip(edges, runs, strict=True)
    ]

    def reader(start: int, stop: int) -> Reader:
        own = filter(None, (whole.within(start, stop) for whole in stretches))
        readers = [(some, records.reader(some.start, some.stop)) for some in own]
        return _RunsReader(readers, width, _record(dtype))

    return reader
