"""An N-dimensional array that is read in pieces, and its forms that need no decoding."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import IO, Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..._storage.file_access import Files
from .. import source
from ..boxes import (
    Box,
    Indices,
    Shape,
    box_at,
    by_chunk,
    flat_index,
    grown,
    hull,
    origin_of,
    overlap,
    shape_of,
    slices,
    tiled,
    whole,
)
from ..values import with_known_shape

_GAP_BYTES = 2**16  # fewer unwanted bytes are read, rather than skipped by another request


class Piece(NamedTuple):
    """A box of an array. It may reach past the array's end, as the last chunks do."""

    origin: Shape
    values: Array

    @property
    def box(self) -> Box:
        return box_at(self.origin, self.values.shape)


class StoredArray(ABC):
    """Picklable. Whatever cannot be read is an error, and never a fill value."""

    shape: Shape
    dtype: np.dtype[Any]
    chunk_shape: Shape
    is_ranged = False  # whether a part of a chunk can be read without the rest
    is_streamed = False  # whether `slabs` holds just one slab at a time
    in_memory = False
    grows = False  # whether its format lets rows be appended in place

    @abstractmethod
    def pieces(self, indices: Indices) -> Iterator[Piece]:
        """Cover at least these indices, with pieces that do not overlap."""

    @property
    def chunk_bytes(self) -> int:
        return math.prod(self.chunk_shape) * self.dtype.itemsize

    @property
    def overhead(self) -> int:
        """The most bytes that `pieces` holds at once, for a block of rows."""
        return min(math.prod(self.shape) * self.dtype.itemsize, source.BLOCK_BYTES)

    def part(self, box: Box) -> StoredArray:
        """Return a copy that is small enough to send to the task that reads this box."""
        return self

    def file_names(self) -> list[str]:
        return [""]

    def fingerprint_before(self, axis: int, stop: int) -> tuple[int, str | None]:
        """How far the files reach that end by ``stop`` on an axis, and a digest of their stamps."""
        return 0, None

    def absent_chunks(self) -> tuple[str, Any] | None:
        """Say which chunks were never written, if any, and give the value that they are read as."""
        return None

    def read(self, box: Box) -> Array:
        out = np.empty(shape_of(box), self.dtype)
        for piece in self.pieces(box):
            common = overlap(box, piece.box)
            out[slices(common, origin_of(box))] = piece.values[slices(common, piece.origin)]
        return out

    def slabs(self, chunk: Box, shape: Shape) -> Iterator[Piece]:
        """Decode one chunk, and yield it in slabs of this shape, in C order."""
        inside = overlap(chunk, whole(self.shape))
        (piece,) = self.pieces(inside)
        for box in tiled(inside, shape):
            yield Piece(origin_of(box), piece.values[slices(box, piece.origin)])


def raw_pieces(
    files: Files,
    read: Callable[[int, int], Array],
    stored: Box,
    dtype: np.dtype[Any],
    indices: Indices,
) -> Iterator[Piece]:
    """Cover indices of the box ``stored``, whose bytes in C order ``read(start, stop)`` gives."""
    shape, wanted = shape_of(stored), hull(indices)
    strides = [math.prod(shape[axis + 1 :]) * dtype.itemsize for axis in range(len(shape))]
    gaps = [(n - len(span)) * step for n, span, step in zip(shape, wanted, strides, strict=True)]
    axis = max((i for i, gap in enumerate(gaps) if gap > _GAP_BYTES), default=0)
    step = source.rows_per_block(strides[axis])
    boxes = [
        (*box_at(leading, [1] * axis), run, *stored[axis + 1 :])
        for leading in itertools.product(*indices[:axis])
        for (run,) in tiled((wanted[axis],), (step,))
    ]

    def fetch(box: Box) -> Piece:
        corner = [span.start - outer.start for span, outer in zip(box, stored, strict=True)]
        start = flat_index(corner, shape) * dtype.itemsize
        data = read(start, start + len(box[axis]) * strides[axis])
        return Piece(origin_of(box), data.view(dtype).reshape(shape_of(box)))

    batch = min(files.concurrency, max(1, step // len(wanted[axis])))
    for first in range(0, len(boxes), batch):
        yield from files.map(fetch, boxes[first : first + batch])


def stream_pieces(
    stream: IO[bytes], stored: Box, shape: Shape, dtype: np.dtype[Any]
) -> Iterator[Piece]:
    """Read all of the box ``stored`` from a stream of its bytes, in slabs of this shape."""
    for box in tiled(stored, shape):
        size = math.prod(shape_of(box)) * dtype.itemsize
        if len(data := stream.read(size)) < size:
            raise ValueError("it is cut short")
        is_last = all(a.stop == b.stop for a, b in zip(box, stored, strict=True))
        if is_last and stream.read(1):  # which also reaches any checksum
            raise ValueError("it holds more values than its shape")
        yield Piece(origin_of(box), np.frombuffer(data, dtype).reshape(shape_of(box)))


class SlicedArray(StoredArray):
    """An array that its own library reads, by slicing."""

    origin: Sequence[int] | None = None

    @abstractmethod
    def opened(self) -> AbstractContextManager[Any]: ...

    @property
    def overhead(self) -> int:
        return 2 * super().overhead + (0 if self.is_ranged else 3 * self.chunk_bytes)

    def pieces(self, indices: Indices) -> Iterator[Piece]:
        boxes, cells = [hull(indices)], source.BLOCK_BYTES // max(1, self.dtype.itemsize)
        if math.prod(shape_of(boxes[0])) > 2 * cells:
            unit = (1,) * len(self.shape) if self.is_ranged else self.chunk_shape
            sizes = [max(len(span), step) for span, step in zip(boxes[0], unit, strict=True)]
            whole_units = tuple(-(-n // step) * step for n, step in zip(sizes, unit, strict=True))
            boxes = [hull(part) for _, part in by_chunk(indices, grown(unit, whole_units, cells))]
        with self.opened() as array:
            for box in boxes:
                yield Piece(origin_of(box), np.asanyarray(array[slices(box, self.origin)]))


class MemoryArray(SlicedArray):
    """A NumPy array, or the part of a larger one that starts at ``origin``."""

    is_ranged = in_memory = True

    def __init__(self, values: Array, origin: Shape | None = None) -> None:
        self.values, self.dtype, self.origin = values, values.dtype, origin
        self.shape = self.chunk_shape = tuple(
            span.stop for span in box_at(origin or (0,) * values.ndim, values.shape)
        )

    def opened(self) -> AbstractContextManager[Any]:
        return nullcontext(self.values)

    def part(self, box: Box) -> StoredArray:
        return MemoryArray(self.values[slices(box, self.origin)], origin_of(box))


class DaskArray(SlicedArray):
    """Its rows are read from a copy, so that its graph is computed once."""

    def __init__(self, values: Any) -> None:
        self.values = with_known_shape(values)
        self.shape, self.dtype = self.values.shape, values.dtype
        self.chunk_shape = self.values.chunksize

    def opened(self) -> AbstractContextManager[Any]:
        return nullcontext(self.values)
