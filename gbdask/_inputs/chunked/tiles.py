"""Unpack arrays whose chunks do not suit reading by rows into scratch space, decoding each once."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from ..._base.errors import InputError, ResourceError
from ..._base.memory import free_memory
from ..._storage.folder import Folder
from .. import source
from ..boxes import (
    Box,
    Shape,
    box_at,
    by_chunk,
    grown,
    origin_of,
    overlap,
    shape_of,
    slab_shape,
    tiled,
    whole,
)
from ..staging import Layout, Staging, Strip, Write, part_name
from .flattening import Flattening, Variable
from .stored_array import DaskArray, MemoryArray, StoredArray

Tiles = dict[Shape, tuple[str, Flattening]]
"""The file and the features of each tile, by its origin in the stored array."""


def unpack(variables: Sequence[Variable], what: str, staging: Staging, folder: Folder) -> Layout:
    """Write tiles of about a block each: several whole chunks, or a slab of a large one."""
    strips: list[Strip] = []
    tasks: list[Write] = []
    here: list[Callable[[], None]] = []
    for array, flattening in variables:
        cells = source.BLOCK_BYTES // flattening.packing.dtype.itemsize
        if math.prod(array.chunk_shape) > cells:
            group, tile = array.chunk_shape, slab_shape(array.chunk_shape, cells)
        else:
            group = tile = grown(array.chunk_shape, array.shape, cells, flattening.axes)
        tiles = _lay_out(flattening, group, tile, strips)
        blocks = array.values.rechunk(group).to_delayed() if isinstance(array, DaskArray) else None
        rows = whole(flattening.rows_of(array.shape))
        for place, _ in by_chunk(flattening.indices(rows), group):
            box = box_at([i * n for i, n in zip(place, group, strict=True)], group)
            own = {at: tiles[at] for at in map(origin_of, tiled(box, tile)) if at in tiles}
            write, inside = (
                partial(_write, folder, own, box, tile),
                overlap(box, whole(array.shape)),
            )
            if blocks is not None:
                tasks.append((partial(_write_block, write, inside, array.dtype), (blocks[place],)))
            elif array.overhead <= 2 * source.LARGEST_PIECE and not array.in_memory:
                tasks.append((partial(write, array.part(inside)), ()))
            else:
                _check_fits(array, what)
                here.append(partial(write, array))
    for write_here in here:
        write_here()
    task_bytes = max(array.overhead for array, _ in variables) + 2 * source.BLOCK_BYTES
    threads = min(CPU_COUNT, free_memory() // (2 * task_bytes))
    staging.run(folder, tasks, num_workers=max(1, threads))
    return Layout(variables[0][1].packing.dtype.str, strips)


def _check_fits(array: StoredArray, what: str) -> None:
    needed, free = array.overhead, free_memory()
    if not array.is_streamed and needed > free:
        raise ResourceError(
            f"The chunks of {what} hold {array.chunk_bytes / 1e6:,.0f} MB each and can only be "
            f"decoded whole, which takes up to {needed / 1e6:,.0f} MB; {free / 1e6:,.0f} MB are "
            "free here. Run gbdask convert on a machine with more memory, or write smaller chunks."
        )


def _lay_out(flattening: Flattening, group: Shape, tile: Shape, strips: list[Strip]) -> Tiles:
    """Add a strip for each tile's worth of features that are in use."""
    spans = [
        [span for (outer,) in tiled((range(n),), (g,)) for (span,) in tiled((outer,), (t,))]
        for n, g, t in zip(flattening.shape, group, tile, strict=True)
    ]
    rows = flattening.rows_of(spans)
    tiles: Tiles = {}
    order = np.argsort(flattening.axes).tolist()
    for features in itertools.product(*flattening.features_of(spans)):
        boxes = [tuple((*box, *features)[i] for i in order) for box in itertools.product(*rows)]
        own = flattening.within(boxes[0])
        if own.columns:
            tiles |= {origin_of(b): (part_name(i, len(strips)), own) for i, b in enumerate(boxes)}
            strips.append(Strip(list(own.columns), [list(map(len, along)) for along in rows]))
    return tiles


def _write(folder: Folder, tiles: Tiles, group: Box, tile: Shape, array: StoredArray) -> None:
    def write(box: Box, pieces: Any) -> None:
        name, flattening = tiles[origin_of(box)]
        rows = flattening.rows_of(overlap(box, whole(flattening.shape)))
        pieces = pieces or array.pieces(flattening.indices(rows))
        folder.write(name, flattening.table(pieces, rows))

    if tile == shape_of(group) or array.is_ranged:
        for box in tiled(group, tile):
            if origin_of(box) in tiles:
                write(box, None)
        return
    for slab in array.slabs(group, tile):
        if slab.origin in tiles:
            write(slab.box, [slab])


def _write_block(
    write: Callable[[StoredArray], None], box: Box, dtype: np.dtype[Any], block: Any
) -> None:
    block = np.asanyarray(block)
    if block.shape != shape_of(box) or not np.can_cast(block.dtype, dtype):
        raise InputError(
            f"A block of the Dask array holds {block.shape} of {block.dtype}, but the array "
            f"declares {shape_of(box)} of {dtype}. Give the right chunks and dtype to the "
            "operation that made it."
        )
    write(MemoryArray(block, origin_of(box)))
