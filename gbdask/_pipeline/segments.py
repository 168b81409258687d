"""Large scratch files, kept as segments of one size.

A store's client copies whatever it sends or receives, so the segments bound what a task holds
beyond its rows. They are large enough that a range seldom takes more than one request.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._base.errors import OutputError
from .._base.types import Array
from .._storage.folder import BYTES_IN_FLIGHT, Folder
from .tasks import lost_scratch

SEGMENT_BYTES = BYTES_IN_FLIGHT


class Range(NamedTuple):
    """Consecutive bytes of a file, and the contiguous arrays that hold them."""

    name: str
    start: int
    arrays: list[Array]

    def by_segment(self) -> list[Range]:
        found: dict[int, Range] = {}
        at = self.start
        for array in self.arrays:
            rest = array.reshape(-1).view(np.uint8)
            while len(rest):
                number, offset = divmod(at, SEGMENT_BYTES)
                if number not in found:
                    found[number] = Range(f"{self.name}.{number}", offset, [])
                part, rest = rest[: SEGMENT_BYTES - offset], rest[SEGMENT_BYTES - offset :]
                found[number].arrays.append(part)
                at += len(part)
        return list(found.values())


def write(folder: Folder, name: str, *arrays: Array) -> None:
    for segment in Range(name, 0, list(arrays)).by_segment():
        folder.write(segment.name, *segment.arrays)


def read(folder: Folder, ranges: Iterable[Range]) -> None:
    """Fill the ranges' arrays."""
    parts = (part for whole in ranges for part in whole.by_segment())
    try:
        folder.read_ranges((part.name, part.start, *part.arrays) for part in parts)
    except (FileNotFoundError, OutputError) as error:
        raise lost_scratch(folder.location) from error
