"""The datasets of an HDF5 file, which NetCDF 4 and AnnData's files are too."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._base.text import printable
from ..._base.types import Array
from ..._storage.file_access import Files
from ..boxes import Shape, slices, whole
from .hierarchy import ArrayHierarchy, Node
from .stored_array import SlicedArray, StoredArray

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_MOST_LINKS = 16  # in one path, as in HDF5 itself
_BOOKKEEPING = ("CLASS", "NAME", "REFERENCE_LIST", "DIMENSION_", "_Netcdf4", "_NCProperties")


@contextmanager
def _opened(files: Files) -> Iterator[Any]:
    """As a stream, so that it may be remote, and so that HDF5 takes no lock on it."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{files.path()} is an HDF5, NetCDF or AnnData file. To read it, install gbdask's hdf5 "
            "extra on the client and on the workers."
        ) from None
    with files.open() as stream, files.reading(), h5py.File(stream, "r") as file:
        yield file


def plain(value: Any) -> Any:
    """An attribute as text, a number, a list or an array."""
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    elif isinstance(value, np.ndarray) and value.dtype.kind in "OS":
        return [plain(item) for item in value.ravel()]
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _is_data(value: Any) -> bool:
    """Not a reference into the file, which could not be pickled."""
    items = value if isinstance(value, list) else [value]
    return all(isinstance(item, str | np.number | np.bool_ | np.ndarray) for item in items)


def _dimension_names(dataset: Any) -> list[str | None]:
    if dataset.is_scale and dataset.ndim == 1:
        return [dataset.name.rpartition("/")[2]]
    return [dim[0].name.rpartition("/")[2] if len(dim) else dim.label for dim in dataset.dims]


def _lengths(dataset: Any) -> tuple[int, ...]:
    """In NetCDF, a dimension that can grow is as long as the longest variable along it."""
    shape = list(dataset.shape)
    for axis, dim in enumerate(dataset.dims):
        scale = dataset if dataset.is_scale and dataset.ndim == 1 else len(dim) and dim[0]
        if dataset.maxshape[axis] is None and scale:
            users = scale.attrs.get("REFERENCE_LIST", ())
            shape[axis] = max(
                [shape[axis], *scale.shape[:1], *(dataset.file[ref].shape[i] for ref, i in users)]
            )
    return tuple(shape)


def _linked_file(file: Any, path: str, links: int = 0) -> str | None:
    """The other file that a path leads into, if any. From a stream, h5py would stay in this one."""
    parts = [part for part in path.split("/") if part not in ("", ".")]
    for depth in range(1, len(parts) + 1):
        link = file.get("/".join(parts[:depth]), getlink=True)
        if hasattr(link, "filename"):
            return str(link.filename)
        if hasattr(link, "path") and links < _MOST_LINKS:
            above = [] if link.path.startswith("/") else parts[: depth - 1]
            return _linked_file(file, "/".join([*above, link.path, *parts[depth:]]), links + 1)
    return None


def _as_10x(item: Any) -> dict[str, Any]:
    """10x marks its matrix by no attribute. It has a column for each barcode."""
    if not {"barcodes", "data", "indices", "indptr", "shape"}.issubset(
        getattr(item, "keys", set)()
    ):
        return {}
    return {"encoding-type": "csc_matrix", "shape": item["shape"][:], "barcodes": True}


class HDF5File(ArrayHierarchy):
    format = "HDF5 file"
    files: Files

    def __init__(self, files: Files) -> None:
        self.files = files

    @cached_property
    def is_netcdf(self) -> bool:  # type: ignore[override]
        """Files from before 2016 have no _NCProperties, but do number their dimensions."""
        with _opened(self.files) as file:
            own = (file[name] for name in file if not _linked_file(file, name) and name in file)
            return "_NCProperties" in file.attrs or any("_Netcdf4Dimid" in x.attrs for x in own)

    def node(self, path: str) -> Node | None:
        with _opened(self.files) as file:
            if other := _linked_file(file, path):
                raise _elsewhere(self.where(path), f" ({printable(other)})")
            item = file.get(path or "/")
            if item is None or str(plain(item.attrs.get("NAME"))).startswith(_BARE_DIMENSION):
                return None
            attributes = {
                k: plain(item.attrs[k]) for k in item.attrs if not k.startswith(_BOOKKEEPING)
            }
            attributes = {k: v for k, v in attributes.items() if _is_data(v)}
            if getattr(item, "shape", None) is None:
                return Node(path, attributes | _as_10x(item))
            shape = _lengths(item) if self.is_netcdf else item.shape
            return Node(path, attributes, shape, item.dtype, _dimension_names(item))

    def paths(self, group: str) -> list[str]:
        found: list[str] = []
        with _opened(self.files) as file:
            file[group or "/"].visit(lambda name: found.append(f"{group}/{name}".lstrip("/")))
        return found

    def array(self, node: Node) -> StoredArray:
        return HDF5Array(self.files, node.path, node.shape)


def _elsewhere(what: str, which: str = "") -> InputError:
    return InputError(
        f"The values of {what} lie in other files{which}, whose loss or change would go unnoticed. "
        "Give the file that holds them, or pass dask.array.from_array(dataset) in Python."
    )


def _load_filters(dataset: Any, what: str) -> None:
    """Importing hdf5plugin registers Blosc, LZ4, Zstd and others, in this process."""
    from h5py import h5z

    plist = dataset.id.get_create_plist()
    for number, _, _, name in map(plist.get_filter, range(plist.get_nfilters())):
        if not h5z.filter_avail(number):
            with suppress(ImportError):
                import hdf5plugin  # noqa: F401
        if not h5z.filter_avail(number):
            raise InputError(
                f"{what} is compressed with the HDF5 filter {number} "
                f"({printable(plain(name), 40) or 'unnamed'}), which is not installed. Install "
                "gbdask's hdf5 extra, which has hdf5plugin, on the client and on the workers; for "
                "a filter that it lacks, set HDF5_PLUGIN_PATH."
            )


@dataclass(frozen=True)
class _Padded:
    """A dataset that may be shorter than its dimensions. What lies beyond its end is missing."""

    dataset: Any
    fill: Any

    def __getitem__(self, key: tuple[Any, ...]) -> Array:
        values = self.dataset[key]
        shape = tuple(span.stop - span.start for span in key[:-1])
        if values.shape == shape:
            return values
        padded = np.ma.masked_array(np.full(shape, self.fill, values.dtype), mask=True)
        padded[slices(whole(values.shape))] = values
        return padded


class HDF5Array(SlicedArray):
    grows = True

    def __init__(self, files: Files, path: str, shape: Shape | None = None) -> None:
        self._files, self._path = files, path
        with _opened(files) as file:
            dataset = file[path]
            if dataset.is_virtual or dataset.external:
                raise _elsewhere(files.path(path))
            _load_filters(dataset, files.path(path))
            self.shape, self.chunk_shape = shape or dataset.shape, dataset.chunks or dataset.shape
            self.dtype = np.dtype(object) if dataset.dtype.kind in "OS" else dataset.dtype
            self.is_ranged = dataset.chunks is None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with _opened(self._files) as file:
            dataset, is_text = file[self._path], self.dtype.kind == "O"
            _load_filters(dataset, self._files.path(self._path))
            values = dataset.asstr("utf-8") if is_text else dataset
            is_whole = dataset.shape == self.shape
            yield values if is_whole else _Padded(values, "" if is_text else dataset.fillvalue)

    def absent_chunks(self) -> tuple[str, Any] | None:
        with _opened(self._files) as file:
            dataset = file[self._path]
            pairs = zip(dataset.shape, self.chunk_shape, strict=True)
            count, stored = math.prod(-(-n // step) for n, step in pairs), dataset.id
            written = stored.get_num_chunks() if dataset.chunks else bool(stored.get_storage_size())
            if written >= count:
                return None
            return f"{count - written:,} of the {count:,} chunks are absent", dataset.fillvalue
