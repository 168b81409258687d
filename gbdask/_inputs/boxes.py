"""Index arithmetic for rectangular parts of an N-dimensional array."""

from __future__ import annotations

import itertools
import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

Shape = tuple[int, ...]
Box = tuple[range, ...]
Indices = Sequence[Sequence[int]]
"""Sorted indices along each axis. They stand for all their combinations."""


def whole(shape: Shape) -> Box:
    return tuple(map(range, shape))


def shape_of(box: Box) -> Shape:
    return tuple(map(len, box))


def origin_of(box: Box) -> Shape:
    return tuple(span.start for span in box)


def box_at(origin: Sequence[int], shape: Sequence[int]) -> Box:
    return tuple(range(first, first + length) for first, length in zip(origin, shape, strict=True))


def hull(indices: Indices) -> Box:
    return tuple(range(along[0], along[-1] + 1) for along in indices)


def overlap(first: Box, second: Box) -> Box:
    pairs = zip(first, second, strict=True)
    return tuple(range(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def slices(box: Box, origin: Iterable[int] | None = None) -> tuple[Any, ...]:
    """Index an array that starts at ``origin`` with this. The result is never a scalar."""
    pairs = zip(box, itertools.repeat(0) if origin is None else origin, strict=False)
    return *(slice(span.start - first, span.stop - first) for span, first in pairs), ...


def flat_index(index: Sequence[int], shape: Shape) -> int:
    flat = 0
    for position, length in zip(index, shape, strict=True):
        flat = flat * length + position
    return flat


def as_slice(indices: Sequence[int]) -> slice | list[int]:
    """A slice if the indices are consecutive, since NumPy then makes no copy."""
    span = range(indices[0], indices[0] + len(indices))
    same = indices == span or list(indices) == list(span)
    return slice(span.start, span.stop) if same else list(indices)


def row_boxes(shape: Shape, start: int, stop: int) -> Iterator[Box]:
    """Cover the cells from ``start`` to ``stop``, in C order, with a few boxes in that order."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    while start < stop:
        axis = next(
            i for i, step in enumerate(strides) if start % step == 0 and step <= stop - start
        )
        index = [start // step % length for step, length in zip(strides, shape, strict=True)]
        count = min((stop - start) // strides[axis], shape[axis] - index[axis])
        yield box_at(index, [*[1] * axis, count, *shape[axis + 1 :]])
        start += count * strides[axis]


def grown(unit: Shape, shape: Shape, cells: int, order: Iterable[int] | None = None) -> Shape:
    """Repeat ``unit`` along the axes in ``order``, the last first, to at most ``cells`` cells."""
    size = [min(step, length) for step, length in zip(unit, shape, strict=True)]
    for axis in reversed(list(range(len(shape)) if order is None else order)):
        size[axis] = min(shape[axis], size[axis] * max(1, cells // math.prod(size)))
    return tuple(size)


def slab_shape(shape: Shape, cells: int) -> Shape:
    """The shape of about ``cells`` cells that are consecutive in C order."""
    return grown((1,) * len(shape), shape, cells)


def tiled(box: Box, shape: Shape) -> Iterator[Box]:
    """Divide a box into boxes of this shape, in C order."""
    pairs = zip(box, shape, strict=True)
    return itertools.product(*([s[i : i + n] for i in range(0, len(s), n)] for s, n in pairs))


def by_chunk(indices: Indices, chunk_shape: Shape) -> Iterator[tuple[Shape, Indices]]:
    """Yield the place in the grid of each chunk that is touched, and the indices inside it."""
    axes = [dict(_along(*pair)) for pair in zip(indices, chunk_shape, strict=True)]
    inside = itertools.product(*(axis.values() for axis in axes))
    return zip(itertools.product(*axes), inside, strict=True)


def _along(indices: Sequence[int], step: int) -> Iterator[tuple[int, Sequence[int]]]:
    first = 0
    while first < len(indices):
        number = indices[first] // step
        last = bisect_left(indices, (number + 1) * step, first, min(len(indices), first + step))
        yield number, indices[first:last]
        first = last
