"""Unpack Zarr chunks that are too large for a task, once, into scratch space."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import psutil

from ..._errors import ResourceError
from ..._storage.folder import Folder
from ..._types import Array
from ..source import ranges, rows_per_block
from ..staging import Layout, write_strip
from .chunks import Chunks
from .packing import Packing


def _stream_codec(chunks: Chunks) -> str | None:
    """Name the codec, if the chunks can be decoded a little at a time."""
    codecs = [step["id"] for step in chunks.decoder.steps or ()]
    if not chunks.is_sharded and chunks.decoder.order == "C" and codecs in (["zstd"], ["gzip"]):
        return str(codecs[0])
    return None


def check_unpackable(chunks: Chunks, what: str) -> None:
    needed, free = chunks.decoder.peak_bytes, psutil.virtual_memory().available
    if _stream_codec(chunks) is None and needed > free:
        raise ResourceError(
            f"The chunks of {what} hold {chunks.decoder.nbytes / 1e6:,.0f} MB each and can only be "
            f"decoded whole, which takes up to {needed / 1e6:,.0f} MB; {free / 1e6:,.0f} MB are "
            "free here. Run gbdask convert on a machine with more memory, or write smaller chunks."
        )


def unpack(chunks: Chunks, positions: Sequence[int], packing: Packing, folder: Folder) -> Layout:
    """Copy the columns in use, one strip of stored chunks after another."""
    width = chunks.chunk_shape[1]
    strips: list[list[int]] = []
    for position in positions:
        if not strips or strips[-1][0] // width != position // width:
            strips.append([])
        strips[-1].append(position)
    height = rows_per_block(len(positions) * packing.dtype.itemsize)
    heights: list[int] = []
    for number, strip in enumerate(strips):
        inside = [position % width for position in strip]
        blocks = (
            packing.decode(rows[:, inside], at, strip) for at, rows in _down(chunks, strip[0])
        )
        heights = write_strip(folder, blocks, height, number)
    return Layout(packing.dtype.str, heights, [len(strip) for strip in strips])


def _down(chunks: Chunks, position: int) -> Iterator[tuple[int, Array]]:
    """Yield, in small pieces and with their first rows, the chunks that hold one column."""
    (height, width), codec = chunks.chunk_shape, _stream_codec(chunks)
    step = rows_per_block(width * 8)
    for start, stop in ranges(0, chunks.shape[0], height):
        index = (start // height, position // width)
        if codec and chunks.present[index]:
            yield from _stream(chunks, chunks.name(*index), codec, ranges(start, stop, step))
            continue
        ((_, _, rows),) = chunks.pieces(start, stop, [position])
        for first, last in ranges(start, stop, step):
            yield first, rows[first - start : last - start].copy()
        del rows  # before the next chunk is decoded


def _stream(
    chunks: Chunks, name: str, codec: str, spans: Iterator[tuple[int, int]]
) -> Iterator[tuple[int, Array]]:
    from ..text.stream import decompressing  # needs pyarrow

    decoder = chunks.decoder
    row_bytes, seen = decoder.nbytes // decoder.shape[0], 0
    with chunks.files.open(name) as file, decompressing(file, codec) as stream:

        def read(size: int) -> bytes:
            try:
                return stream.read(size)
            except Exception as error:
                raise chunks.corrupt(name, error) from error

        for start, stop in spans:
            data = read((stop - start) * row_bytes)
            seen += len(data)
            if len(data) < (stop - start) * row_bytes:
                break
            yield start, np.frombuffer(data, decoder.dtype).reshape(stop - start, -1)
        while padding := read(2**22):  # to the end, where the checksum is
            seen += len(padding)
    if seen != decoder.nbytes:
        raise chunks.corrupt(name, f"it holds {seen:,} bytes instead of {decoder.nbytes:,}")
