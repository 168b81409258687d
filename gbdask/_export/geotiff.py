"""Write a map of labels as a GeoTIFF that lies where its input does."""

from __future__ import annotations

import itertools
import warnings
from typing import Any

import numpy as np

from .._base.errors import ParameterError
from .._base.parallel import ranges

_TILE = 256
_ACROSS = ("x", "lon", "longitude", "rlon", "easting")
_DOWN = ("y", "lat", "latitude", "rlat", "northing")


def write_geotiff(labels: Any, path: str) -> None:
    """``labels`` is an xarray map. Any further dimension, such as time, makes the bands."""
    try:
        import rasterio
    except ImportError:
        raise ParameterError("Writing GeoTIFF needs gbdask's rasters extra.") from None
    if labels.ndim < 2:
        raise ParameterError(
            "A GeoTIFF needs rows that lie on a grid, and these lie along one dimension. "
            "Export them as a table."
        )
    plane = [dim for names in (_DOWN, _ACROSS) for dim in labels.dims if dim.lower() in names]
    labels = labels.transpose(..., *(plane if len(plane) == 2 else ()))
    *stacked, height, width = labels.shape
    layers = list(itertools.product(*map(range, stacked)))
    with (
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.Env(GDAL_CACHEMAX=2**26, GDAL_PAM_ENABLED="NO"),
        rasterio.open(
            path,
            "w",
            driver="GTiff",
            height=height,
            width=width,
            count=len(layers),
            dtype="int32",
            nodata=-1,
            tiled=True,
            blockxsize=_TILE,
            blockysize=_TILE,
            interleave="band",
            compress="deflate",
            bigtiff="if_safer",
            **_georeference(labels, rasterio),
        ) as image,
    ):
        step = _TILE * max(1, 2**22 // (_TILE * width))
        for band, layer in enumerate(layers, 1):
            image.set_band_description(band, f"{labels.name}{list(layer) or ''}")
            for top, bottom in ranges(0, height, step):
                values = np.asarray(labels.data[*layer, top:bottom], np.int32)
                image.write(values, band, window=((top, bottom), (0, width)))


def _georeference(labels: Any, rasterio: Any) -> dict[str, Any]:
    known = dict(labels.attrs)
    for coordinate in labels.coords.values():
        known |= coordinate.attrs if not coordinate.ndim else {}
    crs = next((known[key] for key in ("crs_wkt", "spatial_ref", "crs") if key in known), None)
    found = {"crs": crs, "transform": _transform(labels, known.get("GeoTransform"), rasterio)}
    if "control_points" in known:
        points = np.reshape(known["control_points"], (-1, 5)).tolist()
        found["gcps"] = [rasterio.control.GroundControlPoint(*point) for point in points]
    return found


def _transform(labels: Any, stored: str | None, rasterio: Any) -> Any:
    """A stored transform is exact, but outlives a cut or a flip. The coordinates then decide."""
    given = stored and rasterio.Affine.from_gdal(*map(float, stored.split()))
    dims = labels.dims[:-3:-1]
    if not all(dim in labels.coords and labels[dim].dtype.kind in "iuf" for dim in dims):
        return given or None
    hints = [(given.c, given.a), (given.f, given.e)] if given else [None, None]
    (left, across), (top, down) = map(_edge_and_step, (labels[dim] for dim in dims), hints)
    return rasterio.Affine(across, 0, left, 0, down, top)


def _edge_and_step(axis: Any, hint: tuple[float, float] | None) -> tuple[float, float]:
    centres, places = axis.values.astype(np.float64), np.arange(axis.size) + 0.5
    step = (centres[-1] - centres[0]) / (axis.size - 1) if axis.size > 1 else hint[1] if hint else 1
    for edge, size in filter(None, [hint, (centres[0] - step / 2, step)]):
        if size and np.abs(edge + size * places - centres).max() <= abs(size) / 100:
            return edge, size
    raise ParameterError(
        f"The coordinate {axis.name!r} is not evenly spaced, as a GeoTIFF's pixels are. "
        "Export the map as .nc or .zarr."
    )
