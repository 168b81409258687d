"""Write per-row results, laid out on the input's own dimensions, as Zarr, NetCDF or GeoTIFF."""

from __future__ import annotations

import os
import warnings
from importlib.util import find_spec
from typing import Any

import dask
import numpy as np

from .._base.errors import ParameterError
from .._storage.folder import Folder
from .._storage.guards import check_file_target, check_folder_target
from .._storage.header import METADATA, read_json, write_json
from .._storage.temporary import replacing
from .._version import __version__
from .geotiff import write_geotiff

MAP_ENDINGS = (".zarr", ".nc", ".tif", ".tiff")
_ORIGIN = "exported_by_gbdask"


def write_maps(
    dataset: Any,
    output: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> None:
    """Write what `to_dataset` made, in this process, so that it appears whole or not at all."""
    target = Folder(output, storage_options)
    is_store = target.location.lower().endswith(".zarr")
    if is_store:
        is_ours = _ORIGIN in (read_json(target, METADATA) or {}).get("attributes", {})
        is_other = os.path.islink(target.location) or bool(target.names() and not is_ours)
        check_folder_target(target, "an earlier export", is_other, is_ours and not overwrite)
    else:
        if check_file_target(target, MAP_ENDINGS, overwrite) != ".nc":
            with replacing(target) as draft, dask.config.set(scheduler="threads"):
                return write_geotiff(
                    dataset["labels" if "labels" in dataset else "ball_ids"], draft
                )
        if not (find_spec("h5netcdf") and find_spec("h5py")):
            raise ParameterError("Writing NetCDF needs h5netcdf. Install gbdask's cubes extra.")
    dataset = _storable(dataset).assign_attrs({_ORIGIN: __version__})
    with (
        replacing(target, _upload_store if is_store else None) as draft,
        dask.config.set(scheduler="threads"),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Consolidated metadata")
        (_to_zarr if is_store else _to_netcdf)(dataset, draft)


def _holds_dates(values: Any) -> bool:
    """Those of another calendar, which xarray can store."""
    return any(hasattr(first, "calendar") for first in np.asarray(values).flat[:1])


def _storable(dataset: Any) -> Any:
    """An xarray input may bring objects, such as periods or a projection. They become text."""
    dataset = dataset.copy()
    for name, values in list(dataset.coords.items()):
        if values.dtype.kind in "OU" and not _holds_dates(values):
            text = np.asarray(values).astype(str).astype(object)
            dataset = dataset.assign_coords({name: (values.dims, text, values.attrs)})
    kinds = (str, int, float, list, tuple, np.number, np.ndarray)
    for item in (dataset, *dataset.variables.values()):
        kept = {key: value for key, value in item.attrs.items() if value is not None}
        item.attrs = {k: v if isinstance(v, kinds) else str(v) for k, v in kept.items()}
    return dataset


def _to_zarr(dataset: Any, path: str) -> None:
    regular = {  # Zarr cannot take the uneven chunks that an xarray input's coordinates may have
        name: values.variable.chunk(dict(zip(values.dims, values.data.chunksize, strict=True)))
        for name, values in dataset.coords.items()
        if values.chunks
    }
    dataset.assign_coords(regular).to_zarr(path, zarr_format=3)


def _to_netcdf(dataset: Any, path: str) -> None:
    packed = {"compression": "gzip", "compression_opts": 1}
    encoding = {
        name: packed | ({"chunksizes": values.data.chunksize} if values.chunks else {})
        for name, values in dataset.data_vars.items()
    }
    dataset.to_netcdf(path, engine="h5netcdf", encoding=encoding)


def _upload_store(draft: Folder, target: Folder) -> None:
    """Until its metadata goes in, last, the store does not open, but is known for ours."""
    write_json(target, METADATA, {"attributes": {_ORIGIN: __version__}})
    target.delete(*(name for name in target.files() if name != METADATA))
    names = [name for name in draft.files() if name != METADATA]
    target.map(lambda name: target.upload(name, draft.path(name)), names)
    target.upload(METADATA, draft.path(METADATA))
