"""The arrays of a result that have one entry per row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .._types import Array
from .arrays import ChunkedArray
from .folder import Folder

ROW_ARRAYS = {
    "labels": ("labels", "int32"),
    "ball_ids": ("ball_ids", "int32"),
    "outlier_scores": ("outlier_scores", "float32"),
    "leaf_ids": ("tree/leaf_ids", "int32"),
}
"""The path and the type of each."""


@dataclass(frozen=True)
class RowArrays:
    """A picklable handle on the per-row arrays of a result, finished or being written."""

    folder: Folder
    n_rows: int
    chunk_rows: int
    names: tuple[str, ...] = tuple(ROW_ARRAYS)
    separator: str = "/"
    check: Callable[[], None] | None = None  # raises if the result has been replaced

    def layout(self, name: str) -> ChunkedArray:
        path, dtype = ROW_ARRAYS[name]
        chunk_rows = min(self.chunk_rows, self.n_rows)
        return ChunkedArray(path, (self.n_rows,), dtype, ("row",), chunk_rows, self.separator)

    def write(self, start: int, **arrays: Array) -> None:
        """Write whole chunks from row ``start`` on. Arrays not in ``names`` are dropped."""
        for name, values in arrays.items():
            layout = self.layout(name)
            if name in self.names:
                layout.write(self.folder, start, values)

    def read(self, name: str, start: int, stop: int) -> Array:
        """Read any range of rows of one array."""
        try:
            return self.layout(name).read(self.folder, start, stop)
        finally:
            # Checked after the read: until the result is replaced, nobody touches its chunks.
            if self.check is not None:
                self.check()
