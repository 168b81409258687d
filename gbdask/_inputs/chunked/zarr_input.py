"""A Zarr array as input."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._storage.file_access import Files, SameFilesCheck, join
from ..._storage.folder import Folder
from ..._types import Array
from ..columns import select
from ..input_base import Input, Staging
from ..read_options import Column, Options
from ..source import LARGEST_PIECE, Source, ranges, rows_per_block
from ..staging import Layout
from ..values import check_rank
from .chunks import Chunks
from .hierarchy import Node, find_array, read_node, read_vector
from .oversized import check_unpackable, unpack
from .packing import Packing, packing_of

FEATURE_NAMES = "feature_names"
"""The attribute in which an array names its columns."""

_ID_ROWS = 2**18
_CONVERTED_CELLS = 2**16  # at a time, so that temporaries stay small

Placement = tuple[Any, Any, list[int]]


class ZarrReader:
    def __init__(self, chunks: Chunks, positions: Sequence[int], packing: Packing) -> None:
        self._chunks, self._positions, self._packing = chunks, positions, packing

    def read(self, start: int, stop: int) -> Array:
        shape = (stop - start, len(self._positions))
        rows = None
        places: dict[int, Placement] = {}
        for row, column, values in self._chunks.pieces(start, stop, self._positions):
            if values.shape == shape and self._is_ready(values):
                return values
            if rows is None:
                rows = np.empty(shape, self._packing.dtype)
            if column not in places:
                places[column] = _placement(self._positions, column, values.shape[1])
            self._place(values, row, places[column], rows[row - start :])
            del values  # before the next chunk is decoded
        return np.empty(shape, self._packing.dtype) if rows is None else rows

    def _place(self, values: Array, row: int, placement: Placement, out: Array) -> None:
        taken, target, labels = placement
        for first, last in ranges(0, len(values), max(1, _CONVERTED_CELLS // len(labels))):
            floats = self._packing.decode(values[first:last, taken], row + first, labels)
            out[first:last, target] = floats

    def _is_ready(self, values: Array) -> bool:
        """Whether a decoded chunk can be returned as it is, without keeping much else alive."""
        return bool(
            self._positions == range(self._chunks.shape[1])
            and self._packing.is_plain
            and values.dtype == self._packing.dtype
            and values.flags.c_contiguous
            and values.flags.aligned
            and (self._chunks.is_ranged or 2 * values.nbytes > self._chunks.decoder.nbytes)
        )


def _placement(positions: Sequence[int], first: int, width: int) -> Placement:
    """Say which columns of a chunk are wanted, where they go, and what their positions are."""
    if isinstance(positions, range):
        return slice(None), slice(first, first + width), list(range(first, first + width))
    target = [i for i, position in enumerate(positions) if first <= position < first + width]
    labels = [positions[i] for i in target]
    return [position - first for position in labels], target, labels


class ZarrInput(Input):
    format = "Zarr array"

    def __init__(self, files: Files, options: Options) -> None:
        options.allow("a Zarr store", "array")
        self._files, self.location = files, files.location
        self.in_memory = files.in_memory
        self._node = node = find_array(files, options.array)
        with files.reading(node.metadata_file):
            if node.metadata.get("chunk_grid", {}).get("name", "regular") != "regular":
                raise InputError(
                    f"The chunks of {self.what} differ in size, which is not supported. Write it "
                    "with regular chunks, or pass it as a Dask array."
                )
            check_rank(node.shape, self.what)
            self._packing = packing_of(_packing_attributes(node), node.dtype, self.what)
        selection = select(node.shape[1], _column_names(files, node), options)
        super().__init__(replace(options, array=node.path or None), selection, node.shape[0])

    @property
    def what(self) -> str:
        return self._files.path(self._node.path)

    def fingerprint(self) -> str | None:
        return self._files.fingerprint(self._node.path)

    def rows(self, staging: Staging) -> Source:
        chunks = Chunks(self._files, self._node)
        _report_absent(chunks, self._packing, self.what)
        positions, packing = self.selection.positions, self._packing
        strips = len({position // chunks.chunk_shape[1] for position in positions})
        row_bytes = self.n_columns * packing.dtype.itemsize
        if chunks.is_ranged:
            stored_bytes = chunks.decoder.nbytes // chunks.chunk_shape[0]
            block_rows = rows_per_block(max(row_bytes, stored_bytes))
            decoding = block_rows * stored_bytes
        elif strips * chunks.decoder.nbytes > LARGEST_PIECE:
            return self._unpacked(chunks, staging)
        else:
            height = chunks.chunk_shape[0]
            block_rows = rows_per_block(row_bytes, height)
            if height * row_bytes <= LARGEST_PIECE:  # each part of a chunk would decode all of it
                block_rows = max(block_rows, height)
            decoding = chunks.decoder.peak_bytes + chunks.fetch_bytes
        converting = 32 * min(max(_CONVERTED_CELLS, self.n_columns), block_rows * self.n_columns)
        present = [chunks.name(i, j) for i, j in np.argwhere(chunks.present)]
        return Source(
            n_rows=chunks.shape[0],
            n_columns=self.n_columns,
            dtype=packing.dtype,
            feature_names=self.feature_names,
            block_rows=block_rows,
            read_overhead=decoding + converting,
            reader=lambda start, stop: ZarrReader(chunks.for_rows(start, stop), positions, packing),
            make_access_check=lambda: SameFilesCheck(
                self._files, [self._node.metadata_file, *present]
            ),
        )

    def _unpacked(self, chunks: Chunks, staging: Staging) -> Source:
        def write(folder: Folder) -> Layout:
            check_unpackable(chunks, self.what)
            logging.getLogger("gbdask").info(
                "The chunks of %s are too large to read in tasks, so they are first unpacked to "
                "scratch space. gbdask convert does that once and for all.",
                self.what,
            )
            return unpack(chunks, self.selection.positions, self._packing, folder)

        return self._staged(staging, write)

    def ids(self, column: Column) -> Iterator[Any]:
        """Read a column of the array or, by its path, a vector elsewhere in the group."""
        if isinstance(column, str) and (vector := read_vector(self._files, column.strip("/"))):
            return _read_column(self._files, vector, 0)
        return _read_column(self._files, self._node, self._position(column))


def _packing_attributes(node: Node) -> dict[str, Any]:
    if "_ARRAY_DIMENSIONS" in node.attributes and node.metadata["zarr_format"] == 2:
        return {"_FillValue": node.metadata.get("fill_value")} | node.attributes
    return node.attributes


def _report_absent(chunks: Chunks, packing: Packing, what: str) -> None:
    absent = np.argwhere(~chunks.present)
    if len(absent):
        band, across = absent[0]
        value = packing.decode(chunks.fill.reshape(1, 1), 0, [0]).item()
        warnings.warn(
            f"{len(absent):,} of the {chunks.present.size:,} chunks of {what} are absent (the "
            f"first is {chunks.name(band, across)}, from row {band * chunks.file_shape[0]:,}), "
            f"and are read as the fill value, {value}. That is right if they held nothing else; "
            "otherwise the store is incomplete.",
            stacklevel=2,
        )


def _read_column(files: Files, node: Node, position: int) -> Iterator[Array]:
    chunks = Chunks(files, node)
    height = chunks.chunk_shape[0]
    for start, stop in ranges(0, chunks.shape[0], -(-_ID_ROWS // height) * height):
        pieces = chunks.pieces(start, stop, [position])
        parts = {row: values[:, position - first].copy() for row, first, values in pieces}
        yield np.concatenate([parts[row] for row in sorted(parts)])


def _column_names(files: Files, node: Node) -> list[str] | None:
    """Take the names from our own attribute, from xarray's coordinate, or from AnnData's table."""
    names = node.attributes.get(FEATURE_NAMES)
    if names is None and (vector := _names_vector(files, node)):
        names = np.concatenate(list(_read_column(files, vector, 0))).tolist()
    fits = isinstance(names, list) and len(names) == node.shape[1]
    return names if fits and all(isinstance(name, str) for name in names or ()) else None


def _names_vector(files: Files, node: Node) -> Node | None:
    parent = node.path.rpartition("/")[0]
    vector = None
    if node.path and len(node.dimensions) == 2 and node.dimensions[1]:
        vector = read_vector(files, join(parent, node.dimensions[1]))
    elif (node.path == "X" or parent == "layers") and (table := read_node(files, "var")):
        vector = read_vector(files, join("var", str(table.attributes.get("_index", "_index"))))
    return vector if vector and vector.shape == node.shape[1:] else None
