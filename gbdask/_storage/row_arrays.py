"""The arrays of a result that have one entry per row."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._base.parallel import ranges
from .._base.types import Array
from .._model.outputs import OUTPUTS, PUBLIC, STORED
from .arrays import ChunkedArray
from .folder import Folder


@dataclass(frozen=True)
class RowArrays:
    """A picklable handle on the per-row arrays of a result, finished or being written."""

    folder: Folder
    n_rows: int
    chunk_rows: int
    names: tuple[str, ...] = STORED
    separator: str = "/"
    check: Callable[[], None] | None = None  # raises if the result has been replaced
    owner: object = field(default=None, compare=False)  # of a temporary folder, which goes with it

    def layout(self, name: str) -> ChunkedArray:
        path, dtype = OUTPUTS[name].path or name, OUTPUTS[name].dtype
        chunk_rows = min(self.chunk_rows, self.n_rows)
        return ChunkedArray(path, (self.n_rows,), dtype, ("row",), chunk_rows, self.separator)

    def chunks(self) -> list[tuple[int, int]]:
        return list(ranges(0, self.n_rows, self.chunk_rows))

    @property
    def public_names(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name in PUBLIC)

    def lazy(self, name: str) -> Any:
        import dask.array as da  # slow to import

        key, spans = f"gbdask-{name}-{uuid.uuid4().hex}", self.chunks()
        graph = {(key, i): (self.read, name, *span) for i, span in enumerate(spans)}
        chunks = (tuple(stop - start for start, stop in spans),)
        return da.Array(graph, key, chunks, dtype=np.dtype(OUTPUTS[name].dtype))

    def write(self, start: int, **arrays: Array) -> None:
        """Write whole chunks from row ``start`` on. Arrays not in ``names`` are dropped."""
        kept = [name for name in arrays if name in self.names]
        self.folder.map(
            lambda name: self.layout(name).write(self.folder, start, arrays[name]), kept
        )

    def read(self, name: str, start: int, stop: int) -> Array:
        """Read any range of rows of one array."""
        try:
            return self.layout(name).read(self.folder, start, stop)
        finally:
            # Checked after the read: until the result is replaced, nobody touches its chunks.
            if self.check is not None:
                self.check()


@dataclass(frozen=True)
class RowsInMemory:
    """The same, for threads of this process."""

    arrays: dict[str, Array]
    n_rows: int
    chunk_rows: int
    folder: None = None

    @classmethod
    def empty(cls, n_rows: int, chunk_rows: int, names: Iterable[str]) -> RowsInMemory:
        arrays = {name: np.empty(n_rows, OUTPUTS[name].dtype) for name in names}
        return cls(arrays, n_rows, chunk_rows)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.arrays)

    def chunks(self) -> list[tuple[int, int]]:
        return list(ranges(0, self.n_rows, self.chunk_rows))

    def write(self, start: int, **arrays: Array) -> None:
        for name, values in arrays.items():
            self.arrays[name][start : start + len(values)] = values

    def read(self, name: str, start: int, stop: int) -> Array:
        return self.arrays[name][start:stop]
