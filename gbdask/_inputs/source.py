"""Rows with random access: what every input form becomes before the pipeline reads it."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._base.parallel import ranges, runs
from .._base.types import Array, Legend

BLOCK_BYTES = 32 * 2**20

LARGEST_PIECE = 136 * 2**20
"""Tasks decode stored pieces of up to this size. Larger ones are unpacked once, to scratch."""

NUMBERS = Legend({}, lambda column, codes: [])


class Reader(Protocol):
    """A small picklable object that reads a range of rows, in any process."""

    def read(self, start: int, stop: int) -> Array:
        """Return these rows, C-contiguous and perhaps read-only, with NaN for missing values."""


def _no_check() -> None:
    """Rows that travel with their reader are the same everywhere."""


@dataclass(frozen=True)
class Source:
    """A table of numbers whose rows can be read by range.

    Attributes
    ----------
    dtype : numpy.dtype
        float32 where that holds every value exactly, else float64.
    block_rows : int
        The natural number of rows in one read, aligned with the stored chunks where possible.
    read_overhead : int
        The peak bytes that a read of up to ``block_rows`` rows needs beyond the returned array.
    reader : callable
        ``reader(start, stop)`` gives a `Reader` for any part of that range, by absolute row number.
    group_stops : sequence of int
        Where the stored groups of rows end, if two tasks that meet inside one would both fetch it.
    suspects : sequence of float
        The customary markers of missing values, as the input's scale and offset leave them.
    file_rows : mapping
        For an input of several files, the rows of each one that has any. See `Input.file_stamps`.
    weights : Source or None
        One column, with the weight of each row. Without it, each row weighs the unit.
    weight_unit : float or None
        The weight that counts as one row, once the weights have been checked. None if no weights
        were given.
    row_entries : int or None
        If the blocks are `SparseRows`, the entries in a row of the fullest one.
    """

    n_rows: int
    n_columns: int
    dtype: np.dtype[Any]
    feature_names: tuple[str, ...] | None
    block_rows: int
    read_overhead: int
    reader: Callable[[int, int], Reader] = field(repr=False)
    make_access_check: Callable[[], Callable[[], None]] | None = field(default=None, repr=False)
    group_stops: Sequence[int] = field(default=(), repr=False)
    suspects: Sequence[float] = field(default=(), repr=False)
    file_rows: Mapping[str, int] = field(default_factory=dict, repr=False)
    weights: Source | None = field(default=None, repr=False)
    weight_unit: float | None = None
    legend: Legend = field(default=NUMBERS, repr=False)
    row_entries: int | None = None

    @property
    def row_bytes(self) -> int:
        """As read. A sparse entry has its column too."""
        size = self.dtype.itemsize
        return self.n_columns * size if self.row_entries is None else self.row_entries * (size + 4)

    def access_check(self) -> Callable[[], None]:
        """Return a picklable check that the process running it sees the store that we see."""
        return self.make_access_check() if self.make_access_check else _no_check

    def ranges(self) -> Iterator[tuple[int, int]]:
        """Of whole groups, if it has any, so that none is fetched twice."""
        if not self.group_stops:
            return ranges(0, self.n_rows, self.block_rows)
        edges, wanted = [0, *self.group_stops], rows_per_block(self.n_columns * self.dtype.itemsize)
        return ((edges[run.start], edges[run.stop]) for run in runs(np.diff(edges), wanted))

    def blocks(self) -> Iterator[Array]:
        """Read all the rows in this process, a block at a time."""
        for start, stop in self.ranges():
            yield self.reader(start, stop).read(start, stop)

    def to_dask(self) -> Any:
        import dask.array as da  # slow to import, and most workers never need it

        name, spans = f"gbdask-rows-{uuid.uuid4().hex}", list(self.ranges())
        graph = {(name, i, 0): (self.reader(*span).read, *span) for i, span in enumerate(spans)}
        heights = tuple(stop - start for start, stop in spans)
        return da.Array(graph, name, (heights, (self.n_columns,)), dtype=self.dtype)


def rows_per_block(row_bytes: int, chunk_rows: int = 1) -> int:
    """Pick about `BLOCK_BYTES` of rows: whole chunks, or an equal share of one large chunk."""
    wanted = max(1, BLOCK_BYTES // row_bytes)
    if chunk_rows <= 2 * wanted:
        return max(1, wanted // chunk_rows) * chunk_rows
    return -(-chunk_rows // round(chunk_rows / wanted))


def reblock(blocks: Iterable[Array], height: int) -> Iterator[Array]:
    """Yield the same rows in C-contiguous blocks of ``height`` rows, and then what is left."""
    rows, filled = None, 0
    for block in blocks:
        while len(block):
            if rows is None:
                rows, filled = np.empty((height, block.shape[1]), block.dtype), 0
            count = min(len(block), height - filled)
            rows[filled : filled + count] = block[:count]
            block, filled = block[count:], filled + count
            if filled == height:
                yield rows
                rows = None
    if rows is not None:
        yield rows[:filled]
