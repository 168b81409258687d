"""Dividing rows, and gathering neighbouring pieces of work, up to a size."""

from __future__ import annotations

from collections.abc import Iterable, Iterator


def ranges(start: int, stop: int, step: int) -> Iterator[tuple[int, int]]:
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def runs(sizes: Iterable[int], most: int) -> list[slice]:
    """Of items whose sizes add up to ``most`` or less. A larger item has a run to itself."""
    found, total = [slice(0, 0)], 0
    for k, size in enumerate(sizes):
        if total and size and total + size > most:
            found.append(slice(k, k))
            total = 0
        found[-1], total = slice(found[-1].start, k + 1), total + size
    return found
