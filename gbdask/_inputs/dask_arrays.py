"""Dask arrays as input, and any input as a Dask array."""

from __future__ import annotations

import uuid

import dask.array as da

from .source import Source


def from_source(source: Source) -> da.Array:
    name = f"gbdask-rows-{uuid.uuid4().hex}"
    spans = list(source.ranges())
    graph = {(name, i, 0): (source.reader(*span).read, *span) for i, span in enumerate(spans)}
    heights = tuple(stop - start for start, stop in spans)
    return da.Array(graph, name, (heights, (source.n_columns,)), dtype=source.dtype)
