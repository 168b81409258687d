"""Decode one Zarr chunk in the calling thread, without the copies that indexing an array makes."""

from __future__ import annotations

import json
import math
from typing import Any

import numcodecs
import numpy as np
import zarr
from zarr.core.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from ..._base.memory import allocate
from ..._base.types import Array

_DIRECT = ("zstd", "blosc", "gzip", "crc32c")


def array_over(metadata: dict[str, Any], chunks: dict[str, Array] | None = None) -> zarr.Array:
    """Let Zarr interpret array metadata, and chunks that are already in memory."""
    version = metadata["zarr_format"]
    files = {"zarr.json" if version == 3 else ".zarray": json.dumps(metadata).encode()}
    buffer = default_buffer_prototype().buffer
    store = {name: buffer.from_bytes(data) for name, data in files.items()}
    store |= {name: buffer.from_bytes(data.tobytes()) for name, data in (chunks or {}).items()}
    return zarr.open_array(MemoryStore(store, read_only=True), mode="r", zarr_format=version)


def one_chunk(metadata: dict[str, Any], shape: tuple[int, ...], **changes: Any) -> dict[str, Any]:
    """Return the metadata of an array that is a single chunk of this shape."""
    if metadata["zarr_format"] == 2:
        return metadata | {"shape": shape, "chunks": shape}
    grid = {"name": "regular", "configuration": {"chunk_shape": shape}}
    bare = {key: value for key, value in metadata.items() if key != "dimension_names"}
    return bare | {"shape": shape, "chunk_grid": grid, "attributes": {}} | changes


class Decoder:
    """Decodes the chunk of a `one_chunk` array. Codecs that are not plain are left to Zarr."""

    def __init__(self, metadata: dict[str, Any]) -> None:
        self._metadata = metadata
        self.shape = tuple(metadata["shape"])
        self.dtype = array_over(metadata).dtype
        self.order: Any = "C"
        self.steps: list[dict[str, Any]] | None = None  # numcodecs, in the order of decoding
        if self.dtype.kind in "biuf":
            self.steps = self._steps_2() if metadata["zarr_format"] == 2 else self._steps_3()

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def peak_bytes(self) -> int:
        """The most that decoding holds at once, taking the chunk to be incompressible."""
        if self.steps is None:
            return 4 * self.nbytes
        return self.nbytes * (1 + min(2, sum(step["id"] != "crc32c" for step in self.steps)))

    def _steps_2(self) -> list[dict[str, Any]]:
        self.order = self._metadata["order"]
        steps = [*(self._metadata.get("filters") or ()), self._metadata.get("compressor")]
        return [step for step in reversed(steps) if step]

    def _steps_3(self) -> list[dict[str, Any]] | None:
        first, *rest = (codec_of(entry) for entry in self._metadata["codecs"])
        if first[0] != "bytes" or any(name not in _DIRECT for name, _ in rest):
            return None
        self.dtype = self.dtype.newbyteorder(">" if first[1].get("endian") == "big" else "<")
        return [{"id": name} for name, _ in reversed(rest)]

    def decode(self, data: Array) -> Array:
        if self.steps is None:
            key = array_over(self._metadata).metadata.encode_chunk_key((0,) * len(self.shape))
            return np.asarray(array_over(self._metadata, {key: data})[...])
        if self.steps and not len(data):
            raise ValueError("it is empty")
        for step in self.steps:
            data = _undo(step, data, self.nbytes)
        if data.nbytes != self.nbytes:
            raise ValueError(f"it holds {data.nbytes:,} bytes instead of {self.nbytes:,}")
        return data.view(self.dtype).reshape(self.shape, order=self.order)


def codec_of(entry: str | dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if isinstance(entry, str):
        return entry, {}
    return entry["name"], entry.get("configuration") or {}


def _undo(step: dict[str, Any], data: Array, expected: int) -> Array:
    out = None
    # NumPy's large allocations are much cheaper to fill than those of a bytes object, but a codec
    # does not say how much of a given buffer it filled, so the header must promise all of it.
    if _promised_size(step["id"], data) == expected:
        out = allocate(expected)
    decoded = numcodecs.get_codec(step).decode(data, out)
    if isinstance(decoded, np.ndarray):
        return decoded.reshape(-1, order="A").view(np.uint8)
    return np.frombuffer(decoded, np.uint8)


def _promised_size(codec: str, data: Array) -> int | None:
    head = data[:18].tobytes()
    if codec == "blosc":
        if len(head) < 16 or int.from_bytes(head[12:16], "little") > len(data):
            raise ValueError("it is cut short")  # Blosc itself would read past the end
        return int.from_bytes(head[4:8], "little")
    if codec == "zstd" and head[:4] == b"\x28\xb5\x2f\xfd" and len(head) == 18:
        size_flag, single_segment, dictionary = head[4] >> 6, head[4] & 0x20, head[4] & 3
        if size_flag >= 2 and not dictionary:  # RFC 8878, section 3.1.1.1
            start = 5 if single_segment else 6
            return int.from_bytes(head[start : start + 2**size_flag], "little")
    return None
