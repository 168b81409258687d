"""Read N-dimensional arrays as one table of floats."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._base.types import Array
from ..boxes import (
    Box,
    Indices,
    Shape,
    as_slice,
    box_at,
    hull,
    overlap,
    row_boxes,
    shape_of,
    slab_shape,
    slices,
    tiled,
    whole,
)
from .packing import Packing
from .stored_array import Piece, StoredArray

CONVERTED_CELLS = 2**16  # at a time, so that temporaries stay small


class _Route(NamedTuple):
    """Where the features of a piece go."""

    inside: tuple[Any, ...]  # cuts off what lies past the array's end
    size: int
    taken: slice | list[int]
    columns: slice | list[int]
    labels: list[int]
    is_copy: bool  # whether assigning them needs no temporary array


def _casts_exactly(dtype: np.dtype[Any]) -> bool:
    return dtype.itemsize < 8 or (dtype.kind, dtype.itemsize) == ("f", 8)


@dataclass(frozen=True)
class Flattening:
    """Where the values of one array go in the table.

    ``axes`` lists the ``n_row_axes`` that make the rows, and then the others. Their cells are the
    features: those at ``positions``, in C order, go to the table's ``columns``.
    """

    shape: Shape
    axes: Shape
    n_row_axes: int
    positions: Sequence[int]
    columns: Sequence[int]
    packing: Packing

    def rows_of(self, items: Sequence[Any]) -> tuple[Any, ...]:
        """Of one item for each stored axis, those of the row axes."""
        return tuple(items[axis] for axis in self.axes[: self.n_row_axes])

    def features_of(self, items: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(items[axis] for axis in self.axes[self.n_row_axes :])

    @cached_property
    def _places(self) -> Array:
        """For each feature, its place in ``positions``, or -1."""
        shape = self.features_of(self.shape)
        places = np.full(math.prod(shape), -1)
        places[as_slice(self.positions)] = np.arange(len(self.positions))
        return places.reshape(shape)

    @cached_property
    def features(self) -> Indices:
        if len(self.positions) == math.prod(self.features_of(self.shape)):
            return whole(self.features_of(self.shape))
        return [np.unique(along).tolist() for along in np.nonzero(self._places >= 0)]

    def indices(self, rows: Box) -> Indices:
        """What must be read for a box of rows, along each stored axis."""
        wanted = [*rows, *self.features]
        return [wanted[self.axes.index(axis)] for axis in range(len(wanted))]

    def within(self, box: Box) -> Flattening:
        """Keep only the features inside a box of the stored array."""
        places = self._places[slices(self.features_of(box))]
        kept = sorted(places[places >= 0].tolist())
        positions, columns = ([items[i] for i in kept] for items in (self.positions, self.columns))
        return replace(self, positions=positions, columns=columns)

    def as_stored(self, piece: Piece, rows: Box, width: int) -> Array | None:
        """Return the piece's own memory, if it is just these rows and little else stays alive."""
        if (
            self.positions == self.columns == range(width) == range(self._places.size)
            and self.packing.is_plain
            and type(piece.values) is np.ndarray
            and piece.values.dtype == self.packing.dtype
            and overlap(self.rows_of(piece.box), rows) == rows
        ):
            origin = [piece.origin[axis] for axis in self.axes]
            features = overlap(self.features_of(piece.box), whole(self._places.shape))
            values = piece.values.transpose(self.axes)[slices((*rows, *features), origin)]
            cells = math.prod(shape_of(rows)) * width
            is_ready = values.flags.c_contiguous and values.flags.aligned
            if is_ready and values.size == cells and 2 * cells > piece.values.size:
                return values.reshape(-1, width)
        return None

    def place(self, piece: Piece, out: Array, rows: Box, known: dict[Any, Any]) -> None:
        """Convert a piece into ``out``, which has the shape of ``rows`` and then the columns.

        ``known`` keeps the routes, which pieces with the same features share.
        """
        values, origin = piece.values.transpose(self.axes), [piece.origin[i] for i in self.axes]
        corner, rank = tuple(origin[len(rows) :]), len(rows)
        if (key := (corner, values.shape[rank:])) not in known:
            known[key] = self._route(box_at(*key))
        source, target = [], []
        for first, length, span in zip(origin, values.shape, rows, strict=False):
            low, high = max(first, span.start), min(first + length, span.stop)
            if low >= high:
                return
            source.append(slice(low - first, high - first))
            target.append(slice(low - span.start, high - span.start))
        if (route := known[key]) is None:
            return
        values, out = values[*source, *route.inside], out[*target]
        if route.is_copy and type(values) is np.ndarray and _casts_exactly(values.dtype):
            out[..., route.columns] = values[..., route.taken] if corner else values[..., None]
            return
        shape, top = values.shape[:rank], rows[0].start + target[0].start
        for part in tiled(whole(shape), slab_shape(shape, CONVERTED_CELLS // route.size)):
            cells = values[slices(part)].reshape(-1, route.size)[:, route.taken]
            floats = self.packing.decode(
                cells, top + part[0].start if rank == 1 else None, route.labels
            )
            out[slices(part)][..., route.columns] = floats.reshape(*shape_of(part), -1)

    def _route(self, features: Box) -> _Route | None:
        places = self._places[slices(features)]
        taken = np.flatnonzero(places >= 0).tolist()
        if not taken:
            return None
        kept = places.ravel()[taken].tolist()
        columns, labels = ([items[i] for i in kept] for items in (self.columns, self.positions))
        run = as_slice(taken)
        is_copy = self.packing.is_plain and places.ndim < 2 and isinstance(run, slice)
        return _Route(
            slices(whole(places.shape)), places.size, run, as_slice(columns), labels, is_copy
        )

    def table(self, pieces: Iterable[Piece], rows: Box) -> Array:
        """Convert pieces that cover a box of rows, with the features side by side."""
        own = replace(self, columns=range(len(self.columns)))
        out = np.empty((*shape_of(rows), len(self.columns)), self.packing.dtype)
        known: dict[Any, Any] = {}
        for piece in pieces:
            own.place(piece, out, rows, known)
            del piece  # before the next chunk is decoded
        return out


Variable = tuple[StoredArray, Flattening]


class FlatteningReader:
    """Reads the rows from ``start`` to ``stop`` in place."""

    def __init__(self, variables: Sequence[Variable], start: int, stop: int) -> None:
        first = variables[0][1]
        self._shape, self._dtype = first.rows_of(first.shape), first.packing.dtype
        self._width = sum(len(flattening.columns) for _, flattening in variables)
        boxes = list(row_boxes(self._shape, start, stop)) or [whole((1,) * len(self._shape))]
        rows = tuple(
            range(min(span.start for span in spans), max(span.stop for span in spans))
            for spans in zip(*boxes, strict=True)
        )
        self._variables = [
            (array.part(hull(flattening.indices(rows))), replace(flattening))  # without its caches
            for array, flattening in variables
        ]

    def read(self, start: int, stop: int) -> Array:
        shape, table, done = (stop - start, self._width), None, 0
        for rows in row_boxes(self._shape, start, stop):
            count = math.prod(shape_of(rows))
            for array, flattening in self._variables:
                known: dict[Any, Any] = {}
                for piece in array.pieces(flattening.indices(rows)):
                    if table is None:
                        ready = flattening.as_stored(piece, rows, self._width)
                        if ready is not None and ready.shape == shape:
                            return ready
                        table, ready = np.empty(shape, self._dtype), None
                    out = table[done : done + count].reshape(*shape_of(rows), -1)
                    flattening.place(piece, out, rows, known)
                    del piece  # before the next chunk is decoded
            done += count
        return np.empty(shape, self._dtype) if table is None else table


def aligned_rows(shape: Shape, chunk: Shape) -> int:
    """The least number of rows at whose multiples no chunk is cut."""
    axis = next((i for i, n in enumerate(shape) if min(n, chunk[i]) > 1), None)
    if axis is None:
        return 1
    is_ragged = math.prod(shape[:axis]) > 1 and shape[axis] % chunk[axis]
    return int((shape[axis] if is_ragged else chunk[axis]) * math.prod(shape[axis + 1 :]))


def stored_row_bytes(array: StoredArray, flattening: Flattening) -> int:
    """The bytes for each row in the chunks that hold the features in use."""
    pairs = zip(flattening.features, flattening.features_of(array.chunk_shape), strict=True)
    cells = math.prod(len({i // step for i in along}) * step for along, step in pairs)
    return int(cells * array.dtype.itemsize)
