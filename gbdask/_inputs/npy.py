"""Arrays that lie raw in files: ``.npy`` files, alone or as shards, and large memory maps."""

from __future__ import annotations

import copy
import io
import itertools
import logging
import math
import mmap
import os
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format

from .._base.errors import InputError
from .._base.types import Array
from .._storage.file_access import Files
from .._storage.folder import Folder
from .boxes import Box, Indices, Shape, whole
from .chunked.hierarchy import ArrayHierarchy, Node, SingleArray
from .chunked.stored_array import Piece, StoredArray, raw_pieces, stream_pieces
from .source import rows_per_block
from .values import working_dtype

MAGIC = b"\x93NUMPY"
_LONGEST_HEADER = 2**22  # it lists the fields of a record
_JOBLIB_FOLDER = "joblib_memmapping_folder_"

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


def _header(file: IO[bytes], path: str) -> tuple[Shape, bool, np.dtype[Any]]:
    """The shape, whether the values are stored by column, and the dtype. Nothing is unpickled."""
    head = file.read(8)
    if not head.startswith(MAGIC):
        raise InputError(f"{path} is not a .npy file. Give only files of one kind.")
    if head[6] == 1:
        return npy_format.read_array_header_1_0(file, _LONGEST_HEADER)
    # Version 3 is version 2 in UTF-8, which only the names of fields need.
    text = file.read(min(int.from_bytes(file.read(4), "little"), _LONGEST_HEADER))
    text = text.decode().encode("ascii", "backslashreplace") if head[6] == 3 else text
    header = io.BytesIO(len(text).to_bytes(4, "little") + text)
    return npy_format.read_array_header_2_0(header, _LONGEST_HEADER)


def _layout(files: Files, name: str) -> tuple[int, Shape, np.dtype[Any], bool]:
    """Where the values begin, and how they lie."""
    with files.reading(name):
        head = files.read(name, 0, 12)
        start = 10 if head[6:7] == b"\x01" else 12
        offset = start + min(int.from_bytes(head[8:start], "little"), _LONGEST_HEADER)
        file = io.BytesIO(files.read(name, 0, offset) if head.startswith(MAGIC) else head)
        shape, by_column, dtype = _header(file, files.path(name))
    return offset, shape, dtype, by_column


def is_structured(files: Files, name: str) -> bool:
    """Whether a file is a .npy array of records, which is a table with named columns."""
    if files.read(name, 0, len(MAGIC)) != MAGIC:
        return False
    return _layout(files, name)[2].names is not None


def _refuse_objects(dtype: np.dtype[Any], path: str) -> None:
    if dtype.hasobject:
        raise InputError(
            f"{path} holds pickled Python objects, which gbdask never loads because that can run "
            "any code. Save an array of numbers."
        )


def structured_blocks(files: Files, name: str) -> Iterator[Array]:
    with files.open(name) as file:
        shape, _, dtype = _header(file, files.path(name))
        _refuse_objects(dtype, files.path(name))
        if dtype.names is None or math.prod(shape[1:]) != 1:
            raise InputError(
                f"{files.path(name)} is not a list of records: it has shape {shape} of {dtype}. "
                "Save each record as one row, and give only files of one kind."
            )
        box, step = whole((math.prod(shape),)), rows_per_block(4 * dtype.itemsize)
        yield from (piece.values for piece in stream_pieces(file, box, (step,), dtype))


def _npy_array(files: Files, name: str) -> RawArray:
    offset, shape, dtype, by_column = _layout(files, name)
    _refuse_objects(dtype, files.path(name))
    working_dtype(dtype, files.path(name))
    array = RawArray(files, name, offset, shape, dtype, by_column)
    array.check_complete()
    return array


def _with_columns(shape: Shape) -> Shape:
    """A lone vector is one column. Among shards, it might as well be one row."""
    return (*shape, 1) if len(shape) == 1 else shape


def npy_file(files: Files) -> ArrayHierarchy:
    array = _npy_array(files, "")
    array.shape = array.chunk_shape = _with_columns(array.shape)
    return SingleArray(array, ".npy file", files)


class _ArchivedArray(StoredArray):
    """A member of an .npz archive. It is read from its start, and its checksum is verified."""

    def __init__(self, files: Files, name: str, shape: Shape) -> None:
        self._files, self._name = files, name
        _, _, self.dtype, self._by_column = _layout(files, name)
        _refuse_objects(self.dtype, files.path(name))
        self.shape = self.chunk_shape = shape
        self.is_streamed = not self._by_column

    @property
    def overhead(self) -> int:
        return 3 * self.chunk_bytes

    def _stored(self, shape: Shape, slab: Shape) -> Iterator[Piece]:
        with self._files.open(self._name) as file, self._files.reading(self._name):
            _header(file, self._name)
            yield from stream_pieces(file, whole(shape), slab, self.dtype)

    def pieces(self, indices: Indices) -> Iterator[Piece]:
        shape = self.shape[::-1] if self._by_column else self.shape
        ((origin, values),) = self._stored(shape, shape)
        yield Piece(origin, values.T if self._by_column else values)

    def slabs(self, chunk: Box, shape: Shape) -> Iterator[Piece]:
        return self._stored(self.shape, shape) if self.is_streamed else super().slabs(chunk, shape)

    def file_names(self) -> list[str]:
        return [self._name]


def _small(members: Files, name: str) -> Any:
    with members.reading(name):
        return np.load(io.BytesIO(members.read(name, 0, _LONGEST_HEADER)), allow_pickle=False)


class NpzArchive(ArrayHierarchy):
    format = ".npz archive"
    files: Files

    def __init__(self, members: Files, names: Sequence[str]) -> None:
        self.files, self._nodes = members, {"": Node("")}
        if {"format.npy", "shape.npy", "data.npy"}.issubset(names):  # as scipy.sparse saves
            layout, shape = (_small(members, name) for name in ("format.npy", "shape.npy"))
            encoding = f"{layout.astype(str).item()}_matrix"
            self._nodes[""] = Node("", {"encoding-type": encoding, "shape": shape})
        for name in (name for name in names if name.endswith(".npy")):
            _, shape, dtype, _ = _layout(members, name)
            if not names[1:]:
                _refuse_objects(dtype, members.path())
            path = name.removesuffix(".npy")
            self._nodes[path] = Node(path, {}, shape if names[1:] else _with_columns(shape), dtype)

    def node(self, path: str) -> Node | None:
        return self._nodes.get(path)

    def paths(self, group: str) -> list[str]:
        return list(filter(None, self._nodes))

    def array(self, node: Node) -> StoredArray:
        return _ArchivedArray(self.files, f"{node.path}.npy", node.shape)


class NpyShards(SingleArray):
    files: Files
    _array: Concatenation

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

    def file_rows(self) -> dict[str, int]:
        return {array._name: array.shape[0] for array in self._array._arrays}

    def of_files(self, names: list[str]) -> ArrayHierarchy:
        part = NpyShards(self.files, names)
        part._array.dtype = self._array.dtype
        return part

    def fingerprint(self, nodes: Sequence[Node]) -> str | None:
        return self.files.fingerprint()


def file_behind(view: np.memmap[Any, Any]) -> ArrayHierarchy | None:
    """Locate a large contiguous memory map in its file, so that workers can read it from there."""
    base: Any = view
    while isinstance(base.base, np.memmap):
        base = base.base
    shared = isinstance(base.base, mmap.mmap) and base.filename and base.mode != "c"
    if not shared or view.ndim < 2 or view.nbytes <= SMALL_MAP_BYTES or not view.flags.forc:
        return None
    if _JOBLIB_FOLDER in os.fspath(base.filename):  # which goes before the labels are asked for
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
