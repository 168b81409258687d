"""Arrays that lie raw in one file: ``.npy`` files and large memory maps."""

from __future__ import annotations

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from .._errors import InputError
from .._storage.file_access import Files, SameFilesCheck
from .._storage.folder import Folder
from .._types import Array
from .columns import Selection, select
from .input_base import Input, Staging
from .read_options import Column, Options
from .source import Source, ranges, rows_per_block
from .values import as_floats, check_rank, working_dtype

SMALL_MAP_BYTES = 2**27
"""A memory map up to this size is treated like any other array in memory."""


@dataclass(frozen=True)
class RawArray:
    files: Files
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    by_column: bool

    def read(self, start: int, stop: int, selection: Selection) -> Array:
        height, width = self.shape
        if not self.by_column:
            return selection.take(self._items(start * width, stop * width).reshape(-1, width))
        rows = np.empty((stop - start, len(selection.positions)), self.dtype)
        for place, position in enumerate(selection.positions):
            rows[:, place] = self._items(position * height + start, position * height + stop)
        return rows

    def _items(self, start: int, stop: int) -> Array:
        size = self.dtype.itemsize
        data = self.files.read_array("", self.offset + start * size, self.offset + stop * size)
        if len(data) != (stop - start) * size:
            raise InputError(f"{self.files.path()} is cut short. Copy it or save it again.")
        return data.view(self.dtype)

    def check_complete(self) -> None:
        count = self.shape[0] * self.shape[1]
        self._items(count - 1, count)


@dataclass(frozen=True)
class RawReader:
    array: RawArray
    selection: Selection
    dtype: np.dtype[Any]

    def read(self, start: int, stop: int) -> Array:
        rows = self.array.read(start, stop, self.selection)
        return as_floats(rows, self.dtype, start, self.selection.used)


class RawInput(Input):
    format = "memory-mapped array"

    def __init__(self, array: RawArray, options: Options) -> None:
        options.allow(f"a {self.format}")
        check_rank(array.shape, self.what)
        self._array, self._dtype = array, working_dtype(array.dtype, self.what)
        super().__init__(options, select(array.shape[1], None, options), array.shape[0])
        array.check_complete()

    def rows(self, staging: Staging) -> Source:
        array = self._array
        reader = RawReader(array, self.selection, self._dtype)
        stored_bytes = array.shape[1] * array.dtype.itemsize
        block_rows = rows_per_block(max(stored_bytes, self.n_columns * self._dtype.itemsize))
        as_stored = self.selection.is_all and array.dtype == self._dtype
        return Source(
            n_rows=array.shape[0],
            n_columns=self.n_columns,
            dtype=self._dtype,
            feature_names=None,
            block_rows=block_rows,
            read_overhead=0 if as_stored else 2 * min(block_rows, array.shape[0]) * stored_bytes,
            reader=lambda start, stop: reader,
            make_access_check=lambda: SameFilesCheck(array.files, [""]),
        )

    def ids(self, column: Column) -> Iterator[Any]:
        array = self._array
        only = Selection(array.shape[1], None, [self._position(column)])
        spans = ranges(0, array.shape[0], rows_per_block(array.shape[1] * array.dtype.itemsize))
        return (array.read(start, stop, only)[:, 0] for start, stop in spans)


class NpyInput(RawInput):
    format = ".npy file"

    def __init__(self, files: Files, options: Options) -> None:
        self.location = files.location
        with files.open() as file, files.reading():
            is_first_version = npy_format.read_magic(file) == (1, 0)
            shape, by_column, dtype = (
                npy_format.read_array_header_1_0(file)
                if is_first_version
                else npy_format.read_array_header_2_0(file)
            )
            offset = file.tell()
        super().__init__(RawArray(files, offset, shape, dtype, by_column), options)

    def fingerprint(self) -> str | None:
        return self._array.files.fingerprint_file()


def file_behind(view: np.memmap[Any, Any]) -> RawArray | None:
    """Locate a large contiguous memory map in its file, so that workers can read it from there."""
    whole: Any = view
    while isinstance(whole.base, np.memmap):
        whole = whole.base
    shared = isinstance(whole.base, mmap.mmap) and whole.filename and whole.mode != "c"
    if not shared or view.ndim != 2 or view.nbytes <= SMALL_MAP_BYTES or not view.flags.forc:
        return None
    if whole.flags.writeable:
        whole.flush()
    files, offset = Folder(whole.filename), whole.offset + view.ctypes.data - whole.ctypes.data
    head = view.ravel(order="K")[:4096].tobytes()
    if not files.exists() or files.read("", offset, offset + len(head)) != head:  # replaced since
        return None
    return RawArray(files, offset, view.shape, view.dtype, not view.flags.c_contiguous)
