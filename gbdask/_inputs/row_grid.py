"""Where the rows of an input lie, and per-row results laid out there as maps."""

from __future__ import annotations

import itertools
import math
import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError, ParameterError
from .._base.types import Array
from .boxes import Box, Shape, shape_of, slab_shape, tiled, whole
from .values import with_known_shape

MAP_CELLS = 2**21  # in a chunk of a map


class Coordinate(NamedTuple):
    dims: tuple[str, ...]
    values: Any  # a NumPy or Dask array
    attributes: dict[str, Any]


@dataclass(frozen=True)
class RowGrid:
    """The dimensions whose cells, in C order, are the rows. It does not keep the input alive.

    The attributes give the coordinate reference system, for each map and for the dataset.
    """

    sizes: dict[str, int]
    coordinates: dict[str, Coordinate] = field(default_factory=dict)
    map_attributes: dict[str, Any] = field(default_factory=dict)
    attributes: dict[str, Any] = field(default_factory=dict)


def to_dataset(grid: RowGrid | None, arrays: Mapping[str, Any]) -> Any:
    """Make an xarray dataset of flat per-row arrays. Those on Dask stay lazy.

    ``grid`` is `Input.grid`, which is None for a table: its one dimension is then "row".
    """
    try:
        import xarray as xr
    except ImportError:
        raise ParameterError("Label maps need xarray. Install gbdask's cubes extra.") from None
    arrays = {name: with_known_shape(values) for name, values in arrays.items()}
    grid = grid or RowGrid({"row": len(next(iter(arrays.values())))})
    shape, maps = tuple(grid.sizes.values()), {}
    for name, values in arrays.items():
        if values.shape != (math.prod(shape),):
            raise InputError(
                f"There are {values.size:,} {name}, but the input has {math.prod(shape):,} rows. "
                "Give the input from which the result was made, unchanged."
            )
        maps[name] = (tuple(grid.sizes), _folded(values, shape), dict(grid.map_attributes))
    coordinates = {
        f"input_{name}" if name in maps else name: _decoded(xr, name, coordinate)
        for name, coordinate in grid.coordinates.items()
    }
    return xr.Dataset(maps, coordinates, dict(grid.attributes))


def name_labels(dataset: Any, names: Mapping[int, str]) -> Any:
    """As CF names the values of a flag: in words without spaces."""
    if names:
        words = " ".join("_".join(name.split()) or "_" for name in names.values())
        dataset["labels"].attrs |= {"flag_values": list(names), "flag_meanings": words}
    return dataset


def _decoded(xr: Any, name: str, coordinate: Coordinate) -> Any:
    """With times as dates, unless their calendar needs a library that is not installed."""
    values = coordinate.values
    if values.dtype.kind == "T":
        values = values.astype(object)
    elif not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    variable = xr.Variable(coordinate.dims, values, dict(coordinate.attributes))
    if " since " not in str(variable.attrs.get("units")):
        return variable
    try:
        return xr.decode_cf(xr.Dataset({name: variable})).variables[name].compute()
    except (ValueError, ImportError, OverflowError):
        return variable


def _folded(values: Any, shape: Shape) -> Any:
    """Dask's own reshape would put a whole time step, however large, into one chunk."""
    if isinstance(values, np.ndarray):
        return values.reshape(shape)
    chunk = slab_shape(shape, MAP_CELLS)
    lengths = tuple(math.prod(shape_of(box)) for box in tiled(whole(shape), chunk))
    return lazy_array(_as_box, shape, chunk, values.dtype, values.rechunk((lengths,)))


def _as_box(box: Box, values: Array) -> Array:
    return values.reshape(shape_of(box))


def lazy_array(
    make: Callable[..., Array], shape: Shape, chunk: Shape, dtype: np.dtype[Any], *flat: Any
) -> Any:
    """A Dask array whose chunks are ``make(box)``, with the next block of any ``flat`` array."""
    import dask.array as da  # slow to import
    from dask.highlevelgraph import HighLevelGraph

    name = f"gbdask-map-{uuid.uuid4().hex}"
    chunks = da.core.normalize_chunks(chunk, shape)
    places = itertools.product(*(range(len(along)) for along in chunks))
    tasks: dict[Any, Any] = {
        (name, *place): (partial(make, box), *((array.name, i) for array in flat))
        for i, (place, box) in enumerate(zip(places, tiled(whole(shape), chunk), strict=True))
    }
    return da.Array(HighLevelGraph.from_collections(name, tasks, flat), name, chunks, dtype=dtype)
