"""Arrays that lie raw in files: ``.npy`` files, alone or as shards, and large memory maps."""

from __future__ import annotations

import copy
import io
import itertools
import logging
import math
import mmap
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from .._base.errors import InputError
from .._base.types import Array
from .._storage.file_access import Files
from .._storage.folder import Folder
from .boxes import Box, Indices, Shape, whole
from .chunked.hierarchy import Hierarchy, Node, SingleArray
from .chunked.stored_array import Piece, StoredArray, raw_pieces
from .values import working_dtype

MAGIC = b"\x93NUMPY"

SMALL_MAP_BYTES = 2**27
"""A memory map up to this size is treated like any other array in memory."""


class RawArray(StoredArray):
    is_ranged = True

    def __init__(
        self,
        files: Files,
        name: str,
        offset: int,
        shape: Shape,
        dtype: np.dtype[Any],
        by_column: bool,
    ) -> None:
        self._files, self._name, self._offset, self._by_column = files, name, offset, by_column
        self.shape = self.chunk_shape = shape
        self.dtype = dtype

    def _range(self, start: int, stop: int) -> Array:
        data = self._files.read_array(self._name, self._offset + start, self._offset + stop)
        if len(data) != stop - start:
            path = self._files.path(self._name)
            raise InputError(f"{path} is cut short. Copy it or save it again.")
        return data

    def check_complete(self) -> None:
        if size := math.prod(self.shape) * self.dtype.itemsize:
            self._range(size - 1, size)

    def pieces(self, indices: Indices) -> Iterator[Piece]:
        way = -1 if self._by_column else 1
        stored = whole(self.shape[::way])
        for piece in raw_pieces(self._files, self._range, stored, self.dtype, indices[::way]):
            yield Piece(piece.origin[::-1], piece.values.T) if self._by_column else piece

    def file_names(self) -> list[str]:
        return [self._name]


class Concatenation(StoredArray):
    """Arrays one after another, along their first axis."""

    is_ranged = True

    def __init__(self, arrays: list[RawArray]) -> None:
        self._arrays = arrays
        self._edges = [0, *itertools.accumulate(array.shape[0] for array in arrays)]
        self.shape = self.chunk_shape = (self._edges[-1], *arrays[0].shape[1:])
        self.dtype = np.result_type(*{array.dtype for array in arrays})

    def _touched(self, rows: Sequence[int]) -> slice:
        return slice(bisect_right(self._edges, rows[0]) - 1, bisect_right(self._edges, rows[-1]))

    def part(self, box: Box) -> StoredArray:
        part, touched = copy.copy(self), self._touched(box[0])
        part._arrays = self._arrays[touched]
        part._edges = self._edges[touched.start : touched.stop + 1]
        return part

    def pieces(self, indices: Indices) -> Iterator[Piece]:
        rows, touched = indices[0], self._touched(indices[0])
        for array, first in zip(self._arrays[touched], self._edges[touched], strict=True):
            own = rows[bisect_left(rows, first) : bisect_left(rows, first + array.shape[0])]
            inside = [range(own[0] - first, own[-1] - first + 1), *indices[1:]] if own else None
            for (row, *rest), values in array.pieces(inside) if inside else ():
                yield Piece((first + row, *rest), values)

    def file_names(self) -> list[str]:
        return [name for array in self._arrays for name in array.file_names()]


def _npy_array(files: Files, name: str) -> RawArray:
    with files.reading(name):
        head = files.read(name, 0, 12)
        if not head.startswith(MAGIC):
            raise InputError(f"{files.path(name)} is not a .npy file. Give only files of one kind.")
        if head[6] == 1:
            start, parse = 10, npy_format.read_array_header_1_0
        else:
            start, parse = 12, npy_format.read_array_header_2_0
        offset = start + int.from_bytes(head[8:start], "little")
        header = io.BytesIO(files.read(name, 8, offset))
        shape, by_column, dtype = parse(header)
    working_dtype(dtype, files.path(name))
    array = RawArray(files, name, offset, shape, dtype, by_column)
    array.check_complete()
    return array


def npy_file(files: Files) -> Hierarchy:
    return SingleArray(_npy_array(files, ""), ".npy file", files)


class NpyShards(SingleArray):
    files: Files

    def __init__(self, files: Files, names: list[str]) -> None:
        arrays = files.map(lambda name: _npy_array(files, name), names)
        for name, array in zip(names, arrays, strict=True):
            if len(array.shape) < 2 or array.shape[1:] != arrays[0].shape[1:]:
                first = "" if array is arrays[0] else f", but {names[0]} has {arrays[0].shape}"
                raise InputError(
                    f"{files.path(name)} has shape {array.shape}{first}. Shards are rows with the "
                    "same columns; choose them with a pattern such as 'part-*.npy'."
                )
        super().__init__(Concatenation(arrays), "set of .npy files", files)
        logging.getLogger("gbdask").info(
            "Reading %d .npy files, from %r to %r.", len(names), names[0], names[-1]
        )

    def fingerprint(self, nodes: Sequence[Node]) -> str | None:
        return self.files.fingerprint()


def file_behind(view: np.memmap[Any, Any]) -> Hierarchy | None:
    """Locate a large contiguous memory map in its file, so that workers can read it from there."""
    base: Any = view
    while isinstance(base.base, np.memmap):
        base = base.base
    shared = isinstance(base.base, mmap.mmap) and base.filename and base.mode != "c"
    if not shared or view.ndim < 2 or view.nbytes <= SMALL_MAP_BYTES or not view.flags.forc:
        return None
    if base.flags.writeable:
        base.flush()
    files, offset = Folder(base.filename), base.offset + view.ctypes.data - base.ctypes.data
    head = view.ravel(order="K")[:4096].tobytes()
    if not files.exists() or files.read("", offset, offset + len(head)) != head:  # replaced since
        return None
    array = RawArray(files, "", offset, view.shape, view.dtype, not view.flags.c_contiguous)
    return _Mapped(array, "memory-mapped array", files)


class _Mapped(SingleArray):
    """A part of a file, which its path alone would not open again."""

    @property
    def location(self) -> str | None:
        return None

    def fingerprint(self, nodes: Sequence[Node]) -> str | None:
        return None
