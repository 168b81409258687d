"""The input rows of one ball or cluster, as a lazy data frame."""

from __future__ import annotations

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa

from .._base.csr import dense
from .._base.types import Array
from .._inputs import Reader
from .._inputs.read_options import Column
from .._inputs.tables.id_columns import IdColumns, id_list, id_tables
from .._inputs.values import check_size
from .._pipeline.guard import GuardedInput
from .._storage.folder import Folder
from .._storage.row_arrays import RowArrays
from .._storage.temporary import TemporaryFolder

_INLINE_BYTES = 32 * 2**20  # of ids that travel in the graph; any more go through scratch


class _StoredIds(NamedTuple):
    folder: Folder
    name: str
    owner: object  # of the folder, which lasts as long as the frame refers to it


@dataclass(frozen=True)
class _Picker:
    stored: RowArrays
    name: str
    value: int
    no_values: pd.DataFrame
    numbers: list[int]  # the columns that are no categories or dates

    def members(self, start: int, stop: int) -> Array:
        return np.flatnonzero(self.stored.read(self.name, start, stop) == self.value)

    def pick(
        self, reader: Reader, start: int, stop: int, ids: bytes | _StoredIds | None, checked: None
    ) -> pd.DataFrame:
        """A block without such rows is not read."""
        rows, frame = start + self.members(start, stop), self.no_values.copy()
        if len(rows):
            values = reader.read(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
            frame = _frame(dense(values)[:, self.numbers], rows, frame.columns)
        return _with_ids(frame, ids.folder.read(ids.name) if isinstance(ids, _StoredIds) else ids)


def _frame(
    values: Array, rows: Array, columns: pd.Index | tuple[Column, ...] | None
) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(rows, np.int64, name="row"), columns)


def _with_ids(frame: pd.DataFrame, ids: bytes | None) -> pd.DataFrame:
    """Ids keep their Arrow types, so that a missing one turns no integer into a float."""
    if ids is None:
        return frame
    table = pa.ipc.open_stream(ids).read_all()[: len(frame)]
    return pd.concat(
        [table.to_pandas(types_mapper=pd.ArrowDtype).set_axis(frame.index), frame], axis=1
    )


def _member_ids(
    tables: Iterator[pa.Table], picker: _Picker, spans: Sequence[tuple[int, int]]
) -> Iterator[bytes]:
    """The ids of the members in each span, in Arrow's stream format."""
    held = next(tables)
    for start, stop in spans:
        while len(held) < stop - start:
            held = pa.concat_tables([held, next(tables)])
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, held.schema) as writer:
            writer.write_table(held[: stop - start].take(picker.members(start, stop)))
        held = held[stop - start :]
        yield sink.getvalue().to_pybytes()
    next(tables, None)  # which checks that the input has not changed


def member_rows(
    data: GuardedInput, stored: RowArrays, name: str, value: int, id_column: IdColumns = None
) -> dd.DataFrame:
    """The rows whose entry in the array ``name`` is ``value``.

    Any ``id_column`` of the input comes first, and then its categories and dates, as they are
    stored. These are read through before this returns. If the members' ids are many they wait in a
    temporary folder.
    """
    source, staging = data.source(), TemporaryFolder()
    check_size(1, source.n_columns, "the data frame of these rows")
    kinds, used = source.legend.kinds, data.input.selection.used
    numbers = [k for k in range(source.n_columns) if k not in kinds]
    names = tuple(used[k] for k in numbers) if kinds else source.feature_names
    empty = _frame(np.empty((0, len(numbers)), source.dtype), np.empty(0), names)
    picker, spans, run = (
        _Picker(stored, name, value, empty, numbers),
        list(source.ranges()),
        uuid.uuid4().hex,
    )
    ids: list[bytes | _StoredIds | None] = [None] * len(spans)
    if columns := list(dict.fromkeys([*id_list(id_column), *(used[k] for k in kinds)])):
        tables, size = id_tables(data.input, columns, source.n_rows, map(str, names or ())), 0
        for i, stream in enumerate(_member_ids(tables, picker, spans)):
            empty = empty if i else _with_ids(empty, stream)
            ids[i], size = stream, size + len(stream)
            if size > _INLINE_BYTES:
                ids[i] = place = _StoredIds(staging(), f"ids-{run}-{i}", staging)
                place.folder.write(place.name, stream)
    checked = data.lazy_check()
    pick, as_is = dask.delayed(picker.pick), partial(dask.delayed, traverse=False)
    parts = [
        pick(as_is(source.reader(*span)), *span, as_is(own), checked)
        for span, own in zip(spans, ids, strict=True)
    ]
    divisions = (*(start for start, _ in spans), source.n_rows - 1)
    # With ``verify_meta=False``, Dask loses the partitions when it makes an array of the frame.
    frame: dd.DataFrame = dd.from_delayed(parts, empty, divisions)
    return frame
