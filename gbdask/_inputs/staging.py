"""A raw copy, in scratch space, of an input that cannot be read by range."""

from __future__ import annotations

import itertools
import json
import math
import uuid
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import OutputError
from .._base.types import Array
from .._storage.folder import Folder
from .._storage.header import read_json
from .boxes import Box, Shape, as_slice, flat_index, origin_of, overlap, row_boxes, shape_of, slices
from .source import Source, reblock, rows_per_block

_MANIFEST = "tiles.json"
_TEMPORARY = (
    " A pickled lazy array does not keep an estimator's copy: compute it first, or pickle the "
    "estimator."
)


Write = tuple[Callable[..., Any], tuple[Any, ...]]
"""A function, and its arguments, which may be delayed."""


class Staging(NamedTuple):
    """Where an input may put a copy of itself, and what runs the tasks that write one."""

    folder: Callable[[], Folder]
    run: Callable[..., tuple[Any, ...]]  # takes the folder, the `Write`s and Dask's options


class Strip(NamedTuple):
    """Some columns, in a grid of files. A table has one row dimension, and a cube has several."""

    columns: list[int]
    lengths: list[list[int]]  # of the tiles, along each row dimension


class Layout(NamedTuple):
    """Each file of the copy is one tile of a strip, in C order with the columns last."""

    dtype: str
    strips: list[Strip]
    file_rows: dict[str, int] | None = None  # as in `Source`

    @classmethod
    def of_table(cls, dtype: np.dtype[Any], heights: list[int], width: int) -> Layout:
        return cls(dtype.str, [Strip(list(range(width)), [heights])])

    @property
    def row_shape(self) -> Shape:
        return tuple(map(sum, self.strips[0].lengths))


def part_name(tile: int, strip: int = 0) -> str:
    return f"part-{tile}-{strip}"


def write_rows(blocks: Iterable[Array], width: int, dtype: np.dtype[Any], folder: Folder) -> Layout:
    heights = []
    for tile, rows in enumerate(reblock(blocks, rows_per_block(width * dtype.itemsize))):
        folder.write(part_name(tile), rows)
        heights.append(len(rows))
    return Layout.of_table(dtype, heights, width)


def staged(
    folder: Folder, key: str, write: Callable[[Folder], Layout], names: tuple[str, ...] | None
) -> Source:
    """Return the complete copy that has this key, after making it with ``write`` if need be."""
    manifest = read_json(folder, _MANIFEST) or {}
    if manifest.get("key") != key or _lacking(folder, _layout(manifest)):
        folder.delete(_MANIFEST)
        folder.delete(*(name for name in folder.names() if name.startswith("part-")))
        layout = write(folder)
        if lacking := _lacking(folder, layout):
            raise unshared(folder / min(lacking))
        manifest = {"key": key, "token": uuid.uuid4().hex, "layout": layout}
        folder.write(_MANIFEST, json.dumps(manifest).encode())
    return source_of(folder, _layout(manifest), manifest["token"], names)


def _layout(manifest: dict[str, Any]) -> Layout:
    dtype, strips, *rest = manifest["layout"]
    return Layout(dtype, [Strip(*strip) for strip in strips], *rest)


def _lacking(folder: Folder, layout: Layout) -> set[str]:
    return {
        part_name(tile, number)
        for number, strip in enumerate(layout.strips)
        for tile, shape in enumerate(itertools.product(*strip.lengths))
        if all(shape)
    }.difference(folder.names())


def unshared(place: Folder, more: str = "") -> OutputError:
    return OutputError(
        f"A process cannot see {place.location}, for the copy of the input. The client and every "
        "worker must see the same scratch folder (--scratch, or the Dask setting gbdask.scratch)."
        + more
    )


class _Tile(NamedTuple):
    name: str
    box: Box
    columns: slice | list[int]


def source_of(
    folder: Folder, layout: Layout, token: str | None = None, names: tuple[str, ...] | None = None
) -> Source:
    shape, dtype = layout.row_shape, np.dtype(layout.dtype)
    n_rows, width = math.prod(shape), sum(len(strip.columns) for strip in layout.strips)
    columns = [as_slice(strip.columns) for strip in layout.strips]
    edges = [[[0, *itertools.accumulate(n)] for n in strip.lengths] for strip in layout.strips]

    def parts(rows: Box) -> Iterator[_Tile]:
        for strip, axes in enumerate(edges):
            touched = [
                range(bisect_right(along, span.start) - 1, bisect_left(along, span.stop))
                for along, span in zip(axes, rows, strict=True)
            ]
            for place in itertools.product(*touched):
                box = tuple(range(*along[i : i + 2]) for along, i in zip(axes, place, strict=True))
                tile = flat_index(place, tuple(len(along) - 1 for along in axes))
                yield _Tile(part_name(tile, strip), box, columns[strip])

    def reader(start: int, stop: int) -> StagedReader:
        own = {part.name: part for rows in row_boxes(shape, start, stop) for part in parts(rows)}
        return StagedReader(folder, dtype, shape, width, list(own.values()))

    block_rows = rows_per_block(width * dtype.itemsize)
    copies = (len(layout.strips) > 1 or len(shape) > 1) + 2 * (not folder.is_local)
    return Source(
        n_rows=n_rows,
        n_columns=width,
        dtype=dtype,
        feature_names=names,
        block_rows=block_rows,
        read_overhead=copies * min(block_rows, n_rows) * width * dtype.itemsize,
        reader=reader,
        make_access_check=(lambda: partial(_check_token, folder, token)) if token else None,
        file_rows=layout.file_rows or {},
    )


def _check_token(folder: Folder, token: str) -> None:
    if (read_json(folder, _MANIFEST) or {}).get("token") != token:
        raise unshared(folder / _MANIFEST)


@dataclass(frozen=True)
class StagedReader:
    folder: Folder
    dtype: np.dtype[Any]
    row_shape: Shape
    width: int
    parts: list[_Tile]

    def read(self, start: int, stop: int) -> Array:
        table, done = np.empty((stop - start, self.width), self.dtype), 0
        requests, scattered = [], []
        for rows in row_boxes(self.row_shape, start, stop):
            count = math.prod(shape_of(rows))
            out, done = table[done : done + count].reshape(*shape_of(rows), -1), done + count
            for name, box, columns in self.parts:
                if not all(common := overlap(box, rows)):  # which is one run of the tile's file
                    continue
                target = out[slices(common, origin_of(rows))]
                buffer = target[..., columns]
                if isinstance(columns, list) or not buffer.flags.c_contiguous:
                    buffer = np.empty(buffer.shape, self.dtype)
                    scattered.append((target, columns, buffer))
                corner = [a.start - b.start for a, b in zip(common, box, strict=True)]
                offset = flat_index(corner, shape_of(box)) * buffer.shape[-1] * self.dtype.itemsize
                requests.append((name, offset, buffer))
        try:
            self.folder.read_ranges(requests)
        except FileNotFoundError:
            names = [name for name, _, _ in requests]
            raise unshared(self.folder / min(names, key=self.folder.exists), _TEMPORARY) from None
        for target, columns, buffer in scattered:
            target[..., columns] = buffer
        return table
