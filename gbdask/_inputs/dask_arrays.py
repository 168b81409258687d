"""Dask arrays as input."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence
from functools import partial, reduce
from typing import Any

import dask.array as da
import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._storage.folder import Folder
from .columns import select
from .input_base import Input
from .nodata import masked
from .read_options import Column, Options
from .source import Source
from .staging import Layout, Staging, part_name
from .values import as_floats, check_rank, is_sparse, sparse_error, working_dtype


class DaskInput(Input):
    """A Dask collection. Its graph is computed once, by the workers, into the staging folder."""

    on_dask = True
    _floats: da.Array

    def _rows(self, staging: Staging) -> Source:
        return self._staged(staging, partial(self._write, staging))

    def to_dask(self, source: Source | None = None) -> da.Array:
        floats, nodata = self._floats, self.options.nodata
        return (
            floats
            if nodata is None
            else floats.map_blocks(partial(masked, nodata), meta=floats._meta)
        )

    def _write(self, staging: Staging, folder: Folder) -> Layout:
        floats, write = self._floats, partial(_write_part, folder, self.n_columns)
        writes = [(write, (block, band)) for band, block in enumerate(floats.to_delayed().ravel())]
        heights, checksums = zip(*staging.run(folder, writes), strict=True)
        self._floats = unchanged(floats, heights, checksums)
        return Layout.of_table(floats.dtype, list(heights), self.n_columns)


def checksum(rows: Any) -> int:
    parts = (rows.indptr, rows.indices, rows.data) if is_sparse(rows) else (rows,)
    return reduce(lambda total, part: zlib.crc32(np.ascontiguousarray(part).data, total), parts, 0)


def unchanged(floats: da.Array, heights: tuple[int, ...], checksums: tuple[int, ...]) -> da.Array:
    """The same array, whose blocks are compared with those that were read."""
    known = da.Array(floats.dask, floats.name, (heights, floats.chunks[1]), dtype=floats.dtype)
    return known.map_blocks(partial(_unchanged, checksums), meta=known._meta)


def _unchanged(
    checksums: tuple[int, ...], rows: Array, block_id: tuple[int, int] = (0, 0)
) -> Array:
    """What a graph reads may be rewritten, and nothing in the graph would show it."""
    if checksum(rows) != checksums[block_id[0]]:
        raise InputError("The Dask collection has changed since it was read. Fit it again.")
    return rows


def check_width(rows: Any, width: int) -> None:
    if rows.shape[0] and rows.shape[1:] != (width,):
        raise InputError(
            f"A block of the Dask array has shape {rows.shape}, but the array declares {width} "
            "columns. Give the right chunks to the operation that made it."
        )


def check_precision(block: Any, dtype: np.dtype[Any]) -> None:
    if block.size and working_dtype(block.dtype, "the Dask array").itemsize > dtype.itemsize:
        raise InputError(
            f"A block of the Dask array holds {block.dtype}, which is more precise than the dtype "
            "that the array declares. Give the right dtype to the operation that made it."
        )


def _write_part(folder: Folder, width: int, rows: Array, band: int) -> tuple[int, int]:
    check_width(rows, width)
    rows = np.ascontiguousarray(rows)
    if len(rows):
        folder.write(part_name(band), rows)
    return len(rows), checksum(rows)


class DaskArrayInput(DaskInput):
    format = "Dask array"

    def __init__(
        self, array: da.Array, options: Options, names: Sequence[str] | None = None
    ) -> None:
        options.allow("a Dask array")
        check_rank(array.shape, self.what)
        if is_sparse(array._meta):
            raise sparse_error("The Dask array")
        dtype = working_dtype(array.dtype, self.what)
        if np.isnan(array.shape[1]):
            array = array.copy().compute_chunk_sizes()
        self._array = array
        n_rows = None if np.isnan(array.shape[0]) else int(array.shape[0])
        super().__init__(options, select(int(array.shape[1]), names, options), n_rows)
        used = array if self.selection.is_all else array[:, list(self.selection.positions)]
        convert = partial(_block_floats, dtype, self.selection.used, nodata=options.nodata)
        self._floats = used.map_blocks(convert, meta=np.empty((0, 0), dtype)).rechunk({1: -1})

    def ids(self, column: Column) -> Iterator[Any]:
        return (block.compute() for block in self._array[:, self._position(column)].to_delayed())


def _block_floats(
    dtype: np.dtype[Any],
    labels: Sequence[Column],
    block: Any,
    block_info: Any = None,
    nodata: float | None = None,
) -> Array:
    if is_sparse(block):
        raise sparse_error("The Dask array")
    check_precision(block := np.asanyarray(block), dtype)
    (top, _), (left, _) = block_info[0]["array-location"]
    return as_floats(block, dtype, None if np.isnan(top) else top, labels[int(left) :], nodata)
