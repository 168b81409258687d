"""The arrays of a Zarr store. A chunk that has gone is never taken for fill values.

Consolidated metadata can be stale, so each node's own metadata file is read instead.
"""

from __future__ import annotations

import copy
import hashlib
import json
import math
import operator
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._base.types import Array
from ..._storage.file_access import Files, digest, join
from .. import source
from ..boxes import (
    Box,
    Indices,
    Shape,
    box_at,
    by_chunk,
    origin_of,
    overlap,
    shape_of,
    slices,
    whole,
)
from .codecs import Decoder, array_over, codec_of, one_chunk
from .hierarchy import ArrayHierarchy, Node
from .stored_array import Piece, StoredArray, raw_pieces, stream_pieces

METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
_EMPTY = 2**64 - 1  # the offset of a chunk that a shard does not hold


class ZarrStore(ArrayHierarchy):
    format = "Zarr array"
    files: Files

    def __init__(self, files: Files) -> None:
        self.files = files
        self._metadata: dict[str, tuple[str, dict[str, Any]]] = {}  # with the name of its file

    def _json(self, name: str) -> dict[str, Any] | None:
        with suppress(FileNotFoundError), self.files.reading(name):
            return dict(json.loads(self.files.read(name)))
        return None

    def node(self, path: str) -> Node | None:
        for name in METADATA_FILES:
            if (metadata := self._json(join(path, name))) is not None:
                break
        else:
            return None
        own = metadata.pop("attributes", None)
        attributes = (own if name == "zarr.json" else self._json(join(path, ".zattrs"))) or {}
        if "shape" not in metadata:
            return Node(path, attributes)
        self._metadata[path] = join(path, name), metadata
        dims = attributes.pop("_ARRAY_DIMENSIONS", None)
        if dims is not None and name == ".zarray":  # where xarray keeps its fill value
            attributes = {"_FillValue": metadata.get("fill_value")} | attributes
        with self.files.reading(join(path, name)):
            dims = metadata.get("dimension_names") or dims or ()
            return Node(path, attributes, tuple(metadata["shape"]), self._dtype(path), dims)

    def _dtype(self, path: str) -> np.dtype[Any]:
        metadata = self._metadata[path][1]
        try:
            if metadata.get("chunk_grid", {}).get("name", "regular") != "regular":
                raise InputError(
                    f"The chunks of {self.where(path)} differ in size, which is not supported. "
                    "Write it with regular chunks, or pass it as a Dask array."
                )
            return array_over(metadata).dtype
        except Exception:
            if len(metadata["shape"]) > 1:
                raise
            return np.dtype(object)  # an odd vector matters only to whoever reads it

    def paths(self, group: str) -> list[str]:
        split = (name.rpartition("/") for name in self.files.listing(group) or ())
        return sorted({folder for folder, _, name in split if name in METADATA_FILES} - {group})

    def array(self, node: Node) -> StoredArray:
        return ZarrArray(self.files, *self._metadata[node.path])

    def fingerprint(self, nodes: Sequence[Node]) -> str | None:
        digests = [self.files.fingerprint(node.path) for node in nodes]
        if len(digests) == 1 or None in digests:
            return None if None in digests else digests[0]
        return hashlib.sha256(repr(digests).encode()).hexdigest()


class _ShardIndex(NamedTuple):
    decoder: Decoder
    size: int
    at_end: bool


class _Extent(NamedTuple):
    """Where a chunk lies in its shard, and in the array."""

    start: int
    stop: int
    origin: Shape


class ZarrArray(StoredArray):
    """Each file holds one chunk or, in a sharded array, several.

    Files that are absent when this is made stand for the fill value; any other that cannot be read
    later is an error.
    """

    grows = True

    def __init__(self, files: Files, metadata_file: str, metadata: dict[str, Any]) -> None:
        self._files, self._metadata_file = files, metadata_file
        with files.reading(metadata_file):
            array = array_over(metadata)
            self._file_shape = tuple(array.shards or array.chunks)
            self._decoder, self._index = _decoders(metadata, self._file_shape)
            self._key = array.metadata.encode_chunk_key((7,) * array.ndim).replace("7", "{}")
        self.shape, self.dtype, self.chunk_shape = array.shape, array.dtype, self._decoder.shape
        self.in_memory = files.in_memory
        plain = self._index is None and self._decoder.order == "C"
        self._codecs = [step["id"] for step in self._decoder.steps or ()]
        self.is_streamed = plain and self._codecs in (["zstd"], ["gzip"])
        is_raw = plain and self._decoder.steps == []  # any range of rows is one of stored bytes
        self.is_ranged = is_raw and self.chunk_bytes > source.BLOCK_BYTES
        self._fill = np.zeros((), array.dtype)
        if array.fill_value is not None:
            self._fill[()] = array.fill_value
        self._first: Shape = (0,) * array.ndim  # the place in the grid at which _present starts
        self._present = self._find_present()

    def _name(self, place: Any) -> str:
        return join(self._metadata_file.rpartition("/")[0], self._key.format(*place))

    def _find_present(self) -> Array:
        grid = _grid(self.shape, self._file_shape)
        names = map(self._name, np.ndindex(*grid))
        listing = self._files.listing(self._metadata_file.rpartition("/")[0])
        if self._files.stamp(self._metadata_file) is None:
            raise self._files.vanished(self._metadata_file)
        if listing is not None and self._metadata_file in listing:
            found = [name in listing for name in names]
        else:
            found = self._files.map(self._is_there, names)
        return np.array(found, dtype=bool).reshape(grid)

    def _is_there(self, name: str) -> bool:
        """Read a byte, since fsspec takes any failure to describe a web page for its absence."""
        try:
            self._files.read(name, 0, 1)
        except FileNotFoundError:
            return False
        return True

    def _has(self, place: Shape) -> bool:
        return bool(self._present[tuple(map(operator.sub, place, self._first))])

    def file_names(self) -> list[str]:
        return [self._metadata_file, *map(self._name, np.argwhere(self._present))]

    def fingerprint_before(self, axis: int, stop: int) -> tuple[int, str | None]:
        if (listing := self._files.listing(self._metadata_file.rpartition("/")[0])) is None:
            return 0, None
        grid = list(self._present.shape)
        grid[axis] = stop // self._file_shape[axis]
        names = map(self._name, np.ndindex(*grid))
        return grid[axis] * self._file_shape[axis], digest({n: listing.get(n) for n in names})

    def absent_chunks(self) -> tuple[str, Any] | None:
        doubted = np.argwhere(~self._present | bool(self._index))  # a shard may hold only some
        places = list(map(tuple, doubted.tolist()))
        if self._index:
            found = self._files.map(self._absent_in, places)
        else:
            found = [(1, _times(place, self._file_shape)) for place in places]
        if not (count := sum(number for number, _ in found)):
            return None
        place, first = next(
            (p, at) for p, (number, at) in zip(places, found, strict=True) if number
        )
        total = math.prod(_grid(self.shape, self.chunk_shape))
        where = f"row {first[0]:,}" if len(first) == 2 else f"index {first}"
        return (
            f"{count:,} of the {total:,} chunks are absent (the first is "
            f"{'in ' * bool(self._index)}{self._name(place)}, from {where})"
        ), self._fill

    def _absent_in(self, place: Shape) -> tuple[int, Shape]:
        """How many of the array's chunks a shard lacks, and where the first of them begins."""
        assert self._index is not None
        origin = _times(place, self._file_shape)
        inside = shape_of(overlap(box_at(origin, self._file_shape), whole(self.shape)))
        absent = np.ones(_grid(inside, self.chunk_shape), bool)
        if self._has(place):
            offsets = self._shard_table(self._name(place), self._index)[..., 0]
            absent = offsets[slices(whole(absent.shape))] == _EMPTY
        first = _times(map(int, np.unravel_index(absent.argmax(), absent.shape)), self.chunk_shape)
        return int(absent.sum()), tuple(map(operator.add, origin, first))

    def _shard_table(self, name: str, index: _ShardIndex) -> Array:
        """The offset and the size of each chunk."""
        at = max(self._files.size(name) - index.size, 0) if index.at_end else 0
        return self._decode(name, self._range(name, at, at + index.size), index.decoder)

    def part(self, box: Box) -> StoredArray:
        pairs = zip(box, self._file_shape, strict=True)
        places = tuple(range(span.start // step, -(-span.stop // step)) for span, step in pairs)
        part = copy.copy(self)
        part._first, part._present = origin_of(places), self._present[slices(places, self._first)]
        if self.in_memory:
            part._files = self._files.only(
                map(self._name, np.argwhere(part._present) + part._first)
            )
        return part

    @property
    def _batch(self) -> int:
        return max(1, min(self._files.concurrency, source.BLOCK_BYTES // self.chunk_bytes))

    @property
    def overhead(self) -> int:
        if self.is_ranged:
            return super().overhead
        fetched = (self._batch - 1) * self.chunk_bytes
        if self._index:
            shard = self._index.size // 16 * self.chunk_bytes
            fetched = 2 * self._index.size + min(shard, source.BLOCK_BYTES // 2)
        return self._decoder.peak_bytes + fetched

    def pieces(self, indices: Indices) -> Iterator[Piece]:
        plain = []
        for place, inside in by_chunk(indices, self._file_shape):
            name, origin = self._name(place), _times(place, self._file_shape)
            if not self._has(place):
                yield Piece(origin, np.broadcast_to(self._fill, self._file_shape))
            elif self._index:
                yield from self._from_shard(name, inside, self._index)
            elif self.is_ranged:
                read, chunk = partial(self._range, name), box_at(origin, self._file_shape)
                yield from raw_pieces(self._files, read, chunk, self._decoder.dtype, inside)
            else:
                plain.append((name, origin))
        for first in range(0, len(plain), step := self._batch):
            batch = plain[first : first + step]
            contents = self._files.map(self._files.read_array, [name for name, _ in batch])[::-1]
            for name, origin in batch:
                yield Piece(origin, self._decode(name, contents.pop(), self._decoder))

    def _from_shard(self, name: str, indices: Indices, index: _ShardIndex) -> Iterator[Piece]:
        table, stored = self._shard_table(name, index), []
        for place, _ in by_chunk(indices, self.chunk_shape):
            offset, size = table[tuple(map(operator.mod, place, table.shape))].tolist()
            corner = _times(place, self.chunk_shape)
            if offset == _EMPTY:
                yield Piece(corner, np.broadcast_to(self._fill, self.chunk_shape))
            else:
                stored.append(_Extent(offset, offset + size, corner))
        for run in _runs(sorted(stored)):
            first = run[0].start
            data = self._range(name, first, max(extent.stop for extent in run))
            for start, stop, corner in run:
                chunk = data[start - first : stop - first]
                yield Piece(corner, self._decode(name, chunk, self._decoder))

    def slabs(self, chunk: Box, shape: Shape) -> Iterator[Piece]:
        place = tuple(span.start // n for span, n in zip(chunk, self._file_shape, strict=True))
        if not self.is_streamed or not self._has(place):
            yield from super().slabs(chunk, shape)
            return
        from ..text.stream import decompressing  # needs pyarrow

        name, dtype = self._name(place), self._decoder.dtype
        with self._files.open(name) as file, decompressing(file, self._codecs[0]) as stream:
            try:
                yield from stream_pieces(stream, chunk, shape, dtype)
            except MemoryError:
                raise
            except Exception as error:
                raise self._corrupt(name, error) from error

    def _range(self, name: str, start: int, stop: int) -> Array:
        data = self._files.read_array(name, start, stop)
        if len(data) != stop - start:
            raise self._corrupt(name, "it is cut short")
        return data

    def _decode(self, name: str, data: Array, decoder: Decoder) -> Array:
        try:
            return decoder.decode(data)
        except MemoryError:
            raise
        except Exception as error:
            raise self._corrupt(name, error) from error

    def _corrupt(self, name: str, cause: object) -> InputError:
        return InputError(
            f"The chunk {self._files.path(name)} is corrupt ({cause}). Restore it, or write the "
            "array again."
        )


def _grid(shape: Shape, chunk: Shape) -> Shape:
    return tuple(-(-size // step) for size, step in zip(shape, chunk, strict=True))


def _times(place: Any, shape: Shape) -> Shape:
    return tuple(map(operator.mul, place, shape))


def _runs(extents: list[_Extent]) -> Iterator[list[_Extent]]:
    """Group a shard's chunks, sorted by offset, into reads that are nearly contiguous."""
    run: list[_Extent] = []
    for extent in extents:
        if run and (
            extent.start - run[-1].stop > 2**16
            or extent.stop - run[0].start > source.BLOCK_BYTES // 4
        ):
            yield run
            run = []
        run.append(extent)
    if run:
        yield run


def _decoders(metadata: dict[str, Any], file_shape: Shape) -> tuple[Decoder, _ShardIndex | None]:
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
    chunks = Decoder(one_chunk(metadata, shape, codecs=sharding["codecs"]))
    return chunks, _ShardIndex(index, size, at_end)
