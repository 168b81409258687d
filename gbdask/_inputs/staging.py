"""A raw copy, in scratch space, of an input that cannot be read by range."""

from __future__ import annotations

import itertools
import json
import uuid
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from .._errors import OutputError
from .._storage.folder import Folder
from .._storage.header import read_json
from .._types import Array
from .source import Source, reblock, rows_per_block

_MANIFEST = "staged.json"


@dataclass(frozen=True)
class Layout:
    """The copy is a grid of files, each a C-ordered rectangle of the table."""

    dtype: str
    heights: list[int]
    widths: list[int]


def part_name(band: int, strip: int = 0) -> str:
    return f"part-{band}-{strip}"


def write_strip(folder: Folder, blocks: Iterable[Array], height: int, strip: int = 0) -> list[int]:
    """Write a stream of rows as parts of ``height`` rows, and return the height of each."""
    heights = []
    for band, rows in enumerate(reblock(blocks, height)):
        folder.write(part_name(band, strip), rows)
        heights.append(len(rows))
    return heights


def write_rows(blocks: Iterable[Array], width: int, dtype: np.dtype[Any], folder: Folder) -> Layout:
    heights = write_strip(folder, blocks, rows_per_block(width * dtype.itemsize))
    return Layout(dtype.str, heights, [width])


def staged(
    folder: Folder, key: str, write: Callable[[Folder], Layout], names: tuple[str, ...] | None
) -> Source:
    """Return the complete copy that has this key, after making it with ``write`` if need be."""
    manifest = read_json(folder, _MANIFEST) or {}
    if manifest.get("key") != key or _lacking(folder, Layout(**manifest["layout"])):
        folder.delete(_MANIFEST)
        folder.delete(*(name for name in folder.names() if name.startswith("part-")))
        layout = write(folder)
        if lacking := _lacking(folder, layout):
            raise _unshared(folder, min(lacking))
        manifest = {"key": key, "token": uuid.uuid4().hex, "layout": asdict(layout)}
        folder.write(_MANIFEST, json.dumps(manifest).encode())
    return _source(folder, Layout(**manifest["layout"]), manifest["token"], names)


def _lacking(folder: Folder, layout: Layout) -> set[str]:
    bands = [band for band, height in enumerate(layout.heights) if height]
    parts = itertools.product(bands, range(len(layout.widths)))
    return set(itertools.starmap(part_name, parts)).difference(folder.names())


def _unshared(folder: Folder, name: str) -> OutputError:
    return OutputError(
        f"Cannot find {(folder / name).location}, a part of the scratch copy of the input. "
        "The client and every worker must see the same scratch folder."
    )


def _source(folder: Folder, layout: Layout, token: str, names: tuple[str, ...] | None) -> Source:
    edges = np.cumsum([0, *layout.heights])
    dtype, width = np.dtype(layout.dtype), sum(layout.widths)
    block_rows = rows_per_block(width * dtype.itemsize)
    in_place = folder.is_local and len(layout.widths) == 1

    def reader(start: int, stop: int) -> StagedReader:
        first = int(np.searchsorted(edges, start, side="right")) - 1
        own = edges[first : np.searchsorted(edges, stop) + 1].tolist()
        return StagedReader(folder, dtype, layout.widths, first, own)

    buffers = 0 if in_place else 2 * min(block_rows, int(edges[-1])) * max(layout.widths)
    return Source(
        n_rows=int(edges[-1]),
        n_columns=width,
        dtype=dtype,
        feature_names=names,
        block_rows=block_rows,
        read_overhead=buffers * dtype.itemsize,
        reader=reader,
        make_access_check=lambda: partial(_check_token, folder, token),
    )


def _check_token(folder: Folder, token: str) -> None:
    if (read_json(folder, _MANIFEST) or {}).get("token") != token:
        raise _unshared(folder, _MANIFEST)


@dataclass(frozen=True)
class StagedReader:
    folder: Folder
    dtype: np.dtype[Any]
    widths: list[int]
    first_band: int
    edges: list[int]

    def read(self, start: int, stop: int) -> Array:
        rows = np.empty((stop - start, sum(self.widths)), self.dtype)
        for band, (top, bottom) in enumerate(itertools.pairwise(self.edges), self.first_band):
            first, last = max(top, start), min(bottom, stop)
            if first < last:
                self._read_band(band, first - top, rows[first - start : last - start])
        return rows

    def _read_band(self, band: int, skipped: int, target: Array) -> None:
        left = 0
        for strip, width in enumerate(self.widths):
            name = part_name(band, strip)
            part = target if len(self.widths) == 1 else np.empty((len(target), width), self.dtype)
            try:
                self.folder.read_into(name, skipped * width * self.dtype.itemsize, part)
            except FileNotFoundError:
                raise _unshared(self.folder, name) from None
            if part is not target:
                target[:, left : left + width] = part
            left += width
