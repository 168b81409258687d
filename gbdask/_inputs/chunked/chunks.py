"""Read the chunks of a stored Zarr array, and never take fill values for one that has gone."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._storage.file_access import Files, join
from ..._types import Array
from ..source import BLOCK_BYTES
from .codecs import Decoder, array_over, codec_of, one_chunk
from .hierarchy import Node

Piece = tuple[int, int, Array]
"""The first row, the first column and the values of a rectangle of the array."""

_EMPTY = 2**64 - 1  # the offset of a chunk that a shard does not hold


class Chunks:
    """The stored form of an array with one or two dimensions. A vector counts as one column.

    Each file holds one chunk or, in a sharded array, several. Files that are absent when this is
    made stand for the fill value; any other that cannot be read later is an error.
    """

    def __init__(self, files: Files, node: Node) -> None:
        self.files, self._path, self._rank = files, node.path, len(node.shape)
        with files.reading(node.metadata_file):
            array = array_over(node.metadata)
            stored = tuple(array.shards or array.chunks)
            self._name_pattern = _name_pattern(array.metadata.encode_chunk_key, self._rank)
            self.decoder, self._index = _decoders(node.metadata, stored)
        self.shape = _as_table(node.shape)
        self.file_shape = _as_table(stored)
        self.chunk_shape = _as_table(self.decoder.shape)
        self.fill = np.zeros((), array.dtype)
        if array.fill_value is not None:
            self.fill[()] = array.fill_value
        self._first_band = 0
        self.present = self._find_present(node)

    @property
    def is_sharded(self) -> bool:
        return self._index is not None

    @property
    def is_ranged(self) -> bool:
        """Whether rows are read straight from their place in a large uncompressed chunk."""
        return not self.is_sharded and self.decoder.is_raw and self.decoder.nbytes > BLOCK_BYTES

    def name(self, band: int, across: int) -> str:
        return join(self._path, self._name_pattern.format(band, across))

    def _find_present(self, node: Node) -> Array:
        grid = [-(-size // step) for size, step in zip(self.shape, self.file_shape, strict=True)]
        names = (self.name(*index) for index in itertools.product(*map(range, grid)))
        listing = self.files.listing(self._path)
        if self.files.stamp(node.metadata_file) is None:
            raise self.files.vanished(node.metadata_file)
        if listing is not None and node.metadata_file in listing:
            found = [name in listing for name in names]
        else:
            found = self.files.map(self._is_there, names)
        return np.array(found, dtype=bool).reshape(grid)

    def _is_there(self, name: str) -> bool:
        """Read a byte, since fsspec takes any failure to describe a web page for its absence."""
        try:
            self.files.read(name, 0, 1)
        except FileNotFoundError:
            return False
        return True

    def for_rows(self, start: int, stop: int) -> Chunks:
        """Return a copy that is small enough to send to the task that reads these rows."""
        part = copy.copy(self)
        part._first_band = start // self.file_shape[0]
        part.present = self.present[part._first_band : -(-stop // self.file_shape[0])]
        names = (self.name(part._first_band + i, j) for i, j in np.argwhere(part.present))
        part.files = self.files.only(names)
        return part

    def pieces(self, start: int, stop: int, columns: Sequence[int]) -> Iterator[Piece]:
        """Cover these rows of at least these columns, one stored chunk at a time."""
        height, width = self.file_shape
        bands = range(start // height, -(-stop // height))
        across = _touched(columns, width)
        stored = []
        for band, j in itertools.product(bands, across):
            if self.present[band - self._first_band, j]:
                stored.append((band, j))
            else:
                yield self._trim(
                    start, stop, (band * height, j * width, self._filled(height, width))
                )
        if self._index:
            found = (p for i, j in stored for p in self._from_shard(i, j, start, stop, columns))
        elif self.is_ranged:
            found = (self._from_raw(i, j, start, stop) for i, j in stored)
        else:
            yield from self._from_files(stored, start, stop)
            return
        yield from map(partial(self._trim, start, stop), found)

    @property
    def batch(self) -> int:
        return max(1, min(self.files.concurrency, BLOCK_BYTES // self.decoder.nbytes))

    @property
    def fetch_bytes(self) -> int:
        """The most stored bytes that are held beside the chunk being decoded."""
        if self._index:
            shard = self._index[1] // 16 * self.decoder.nbytes
            return 2 * self._index[1] + min(shard, BLOCK_BYTES // 2)
        return (self.batch - 1) * self.decoder.nbytes

    def _from_files(self, stored: list[tuple[int, int]], start: int, stop: int) -> Iterator[Piece]:
        height, width = self.file_shape
        for first in range(0, len(stored), self.batch):
            batch = stored[first : first + self.batch]
            contents = self.files.map(
                self.files.read_array, [self.name(*index) for index in batch]
            )[::-1]
            for i, j in batch:
                name, row, column = self.name(i, j), i * height, j * width
                yield self._trim(start, stop, (row, column, self._decode(name, contents.pop())))

    def _from_raw(self, band: int, across: int, start: int, stop: int) -> Piece:
        name, (height, width) = self.name(band, across), self.file_shape
        first, last = max(start - band * height, 0), min(stop - band * height, height)
        row_bytes = self.decoder.nbytes // height
        data = self._range(name, first * row_bytes, last * row_bytes)
        values = data.view(self.decoder.dtype).reshape(-1, width)
        return band * height + first, across * width, values

    def _from_shard(
        self, band: int, across: int, start: int, stop: int, columns: Sequence[int]
    ) -> Iterator[Piece]:
        name, (height, width) = self.name(band, across), self.chunk_shape
        top, left = band * self.file_shape[0], across * self.file_shape[1]
        index = self._read_index(name)
        down = range(max(start - top, 0) // height, min(-(-(stop - top) // height), len(index)))
        inside = [c - left for c in columns if 0 <= c - left < self.file_shape[1]]
        stored = []
        for i, j in itertools.product(down, _touched(inside, width)):
            offset, size = index[i, j].tolist()
            if offset == _EMPTY:
                yield top + i * height, left + j * width, self._filled(height, width)
            else:
                stored.append((offset, offset + size, top + i * height, left + j * width))
        for run in _runs(sorted(stored)):
            first = run[0][0]
            data = self._range(name, first, max(end for _, end, _, _ in run))
            for offset, end, row, column in run:
                yield row, column, self._decode(name, data[offset - first : end - first])

    def _read_index(self, name: str) -> Array:
        assert self._index is not None
        decoder, size, at_end = self._index
        stamp = self.files.stamp(name)
        if stamp is None:
            raise self.files.vanished(name)
        start = max(stamp[0] - size, 0) if at_end else 0
        index = self._decode(name, self._range(name, start, start + size), decoder)
        return index.reshape(len(index), -1, 2)

    def _range(self, name: str, start: int, stop: int) -> Array:
        data = self.files.read_array(name, start, stop)
        if len(data) != stop - start:
            raise self.corrupt(name, "it is cut short")
        return data

    def _decode(self, name: str, data: Array, decoder: Decoder | None = None) -> Array:
        try:
            return (decoder or self.decoder).decode(data)
        except MemoryError:
            raise
        except Exception as error:
            raise self.corrupt(name, error) from error

    def corrupt(self, name: str, cause: object) -> InputError:
        return InputError(
            f"The chunk {self.files.path(name)} is corrupt ({cause}). Restore it, or write the "
            "array again."
        )

    def _filled(self, height: int, width: int) -> Array:
        return np.broadcast_to(self.fill, (height, width))

    def _trim(self, start: int, stop: int, piece: Piece) -> Piece:
        row, column, values = piece
        first = max(start, row)
        table = values.reshape(len(values), -1)
        return first, column, table[first - row : stop - row, : self.shape[1] - column]


def _as_table(shape: tuple[int, ...]) -> tuple[int, int]:
    return shape[0], shape[1] if len(shape) > 1 else 1


def _name_pattern(encode: Callable[[tuple[int, ...]], str], rank: int) -> str:
    return encode((10, 11)[:rank]).replace("10", "{0}").replace("11", "{1}")


def _touched(columns: Sequence[int], width: int) -> list[int]:
    return sorted({column // width for column in columns})


def _runs(spans: list[tuple[int, int, int, int]]) -> Iterator[list[tuple[int, int, int, int]]]:
    """Group a shard's chunks, sorted by offset, into reads that are nearly contiguous."""
    run: list[tuple[int, int, int, int]] = []
    for span in spans:
        if run and (span[0] - run[-1][1] > 2**16 or span[1] - run[0][0] > BLOCK_BYTES // 4):
            yield run
            run = []
        run.append(span)
    if run:
        yield run


def _decoders(
    metadata: dict[str, Any], file_shape: tuple[int, ...]
) -> tuple[Decoder, tuple[Decoder, int, bool] | None]:
    """Return the chunks' decoder and, for shards, the index's decoder, size and place."""
    codecs = [codec_of(entry) for entry in metadata.get("codecs", ())]
    if [name for name, _ in codecs] != ["sharding_indexed"]:
        return Decoder(one_chunk(metadata, file_shape)), None
    sharding = codecs[0][1]
    shape, index_codecs = tuple(sharding["chunk_shape"]), sharding["index_codecs"]
    grid = (*(outer // inner for outer, inner in zip(file_shape, shape, strict=True)), 2)
    index = Decoder(
        one_chunk(metadata, grid, codecs=index_codecs, data_type="uint64", fill_value=0)
    )
    size = index.nbytes + 4 * sum(codec_of(entry)[0] == "crc32c" for entry in index_codecs)
    at_end = sharding.get("index_location", "end") == "end"
    return Decoder(one_chunk(metadata, shape, codecs=sharding["codecs"])), (index, size, at_end)
