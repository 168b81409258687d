"""Zarr version 3 arrays that are chunked along their first axis only.

The chunks are encoded here rather than by the zarr library, which reads an absent chunk as
fill values and cannot write an array's chunks before its metadata.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numcodecs import Blosc
from numcodecs.checksum32 import CRC32C

from .._base.errors import InputError
from .._base.types import Array
from .file_access import Stamp, join
from .folder import Folder

UNWRITTEN = -(2**31)
"""The fill value of integer arrays. It is never a label, a ball or a node."""

_COMPRESSOR = Blosc(cname="lz4", clevel=1, shuffle=Blosc.SHUFFLE)
_CHECKSUM = CRC32C(location="end")
_FILL: dict[str, Any] = {"i": UNWRITTEN, "f": "NaN", "b": False}


def is_whole_chunk(folder: Folder, listing: Mapping[str, Stamp] | None, key: str) -> bool:
    """Bytes 12 to 16 of Blosc's header hold its length, and 4 of checksum follow that."""
    try:
        size = listing[key][0] if listing else folder.size(key)
        return bool(size == int.from_bytes(folder.read(key, 12, 16), "little") + 4 > 16)
    except (KeyError, FileNotFoundError):
        return False


@dataclass(frozen=True)
class ChunkedArray:
    """The layout of one stored array. ``path`` is relative to the root of its group."""

    path: str
    shape: tuple[int, ...]
    dtype: str
    dimensions: tuple[str, ...]
    chunk_rows: int
    separator: str = "/"

    @classmethod
    def from_metadata(cls, path: str, metadata: dict[str, Any]) -> ChunkedArray:
        return cls(
            path,
            tuple(metadata["shape"]),
            metadata["data_type"],
            tuple(metadata["dimension_names"]),
            metadata["chunk_grid"]["configuration"]["chunk_shape"][0],
            metadata["chunk_key_encoding"]["configuration"]["separator"],
        )

    def metadata(self) -> dict[str, Any]:
        """The array's ``zarr.json``."""
        blosc = {
            "cname": _COMPRESSOR.cname,
            "clevel": _COMPRESSOR.clevel,
            "shuffle": "shuffle",
            "typesize": self._stored_dtype.itemsize,
            "blocksize": 0,
        }
        chunk_shape = [max(1, length) for length in self._chunk_shape]
        return {
            "zarr_format": 3,
            "node_type": "array",
            "shape": list(self.shape),
            "data_type": self.dtype,
            "dimension_names": list(self.dimensions),
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": {
                "name": "default",
                "configuration": {"separator": self.separator},
            },
            "fill_value": _FILL[self._stored_dtype.kind],
            "codecs": [
                {"name": "bytes", "configuration": {"endian": "little"}},
                {"name": "blosc", "configuration": blosc},
                {"name": "crc32c"},
            ],
            "attributes": {},
        }

    @property
    def _stored_dtype(self) -> np.dtype[Any]:
        return np.dtype(self.dtype).newbyteorder("<")

    @property
    def _chunk_shape(self) -> tuple[int, ...]:
        return (self.chunk_rows, *self.shape[1:])

    def chunk_name(self, index: int) -> str:
        """The name of one chunk."""
        position = ["c", str(index), *["0"] * (len(self.shape) - 1)]
        return join(self.path, self.separator.join(position))

    def chunk_names(self) -> list[str]:
        """The names of all chunks."""
        count = -(-self.shape[0] // self.chunk_rows) if math.prod(self.shape) else 0
        return [self.chunk_name(index) for index in range(count)]

    def write(self, folder: Folder, start: int, values: Array) -> None:
        """Write whole chunks, so that no two writers ever share one."""
        stop = start + len(values)
        ragged = stop % self.chunk_rows and stop != self.shape[0]
        if start % self.chunk_rows or ragged or stop > self.shape[0]:
            raise ValueError(f"rows {start} to {stop} are not whole chunks of {self}")
        values = np.ascontiguousarray(values, self._stored_dtype)
        for first in range(0, len(values) if values.size else 0, self.chunk_rows):
            chunk = values[first : first + self.chunk_rows]
            if len(chunk) < self.chunk_rows:
                padding = np.zeros((self.chunk_rows - len(chunk), *chunk.shape[1:]), chunk.dtype)
                chunk = np.concatenate([chunk, padding])
            key = self.chunk_name((start + first) // self.chunk_rows)
            folder.write(key, _CHECKSUM.encode(_COMPRESSOR.encode(chunk)))

    def read(self, folder: Folder, start: int, stop: int) -> Array:
        """Read any range of rows. An absent or damaged chunk is an error."""
        stop = min(stop, self.shape[0])
        out = np.empty((max(0, stop - start), *self.shape[1:]), self.dtype)
        if out.size:
            for first in range(start - start % self.chunk_rows, stop, self.chunk_rows):
                low, high = max(start, first), min(stop, first + self.chunk_rows)
                part, key = (
                    out[low - start : high - start],
                    self.chunk_name(first // self.chunk_rows),
                )
                if len(part) == self.chunk_rows and part.dtype == self._stored_dtype:
                    self._read_chunk(folder, key, part)
                else:
                    self._read_chunk(
                        folder, key, chunk := np.empty(self._chunk_shape, self._stored_dtype)
                    )
                    part[:] = chunk[low - first : high - first]
        return out

    def _read_chunk(self, folder: Folder, key: str, out: Array) -> None:
        try:
            data = _CHECKSUM.decode(folder.read(key))
            if int.from_bytes(data[4:8], "little") != out.nbytes:  # as Blosc's header has it
                raise ValueError("it has another size")
            _COMPRESSOR.decode(data, out)
        except (FileNotFoundError, RuntimeError, ValueError) as error:
            if type(error) is InputError:  # an outage
                raise
            state = "missing" if isinstance(error, FileNotFoundError) else "damaged"
            raise InputError(
                f"Chunk {key} of the result {folder.location} is {state}. "
                "Restore it from a copy, or delete the result and run again."
            ) from error
