"""Ranges of rows of Parquet files, as floats."""

from __future__ import annotations

import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..read_options import Column
from ..source import rows_per_block
from .parquet_access import Fetched, RowGroup, read_batches
from .table_columns import UsedColumn, to_rows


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
