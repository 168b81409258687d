"""The datasets of an HDF5 file, which NetCDF 4 and AnnData's files are too."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._storage.file_access import Files
from .hierarchy import Hierarchy, Node
from .stored_array import SlicedArray, StoredArray

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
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


class HDF5File(Hierarchy):
    format = "HDF5 file"
    files: Files

    def __init__(self, files: Files) -> None:
        self.files = files

    def node(self, path: str) -> Node | None:
        with _opened(self.files) as file:
            if hasattr(file.get(path or "/", getlink=bool(path)), "filename") and path:
                raise _elsewhere(self.where(path))
            item = file.get(path or "/")
            if item is None or str(plain(item.attrs.get("NAME"))).startswith(_BARE_DIMENSION):
                return None
            attributes = {
                k: plain(item.attrs[k]) for k in item.attrs if not k.startswith(_BOOKKEEPING)
            }
            attributes = {k: v for k, v in attributes.items() if _is_data(v)}
            if getattr(item, "shape", None) is None:
                return Node(path, attributes)
            return Node(path, attributes, item.shape, item.dtype, _dimension_names(item))

    def paths(self, group: str) -> list[str]:
        found: list[str] = []
        with _opened(self.files) as file:
            file[group or "/"].visit(lambda name: found.append(f"{group}/{name}".lstrip("/")))
        return found

    def array(self, node: Node) -> StoredArray:
        return HDF5Array(self.files, node.path)


def _elsewhere(what: str) -> InputError:
    return InputError(
        f"The values of {what} lie in other files, whose loss or change would go unnoticed. Give "
        "the file that holds them, or pass dask.array.from_array(dataset) in Python."
    )


class HDF5Array(SlicedArray):
    def __init__(self, files: Files, path: str) -> None:
        self._files, self._path = files, path
        with _opened(files) as file:
            dataset = file[path]
            if dataset.is_virtual or dataset.external:
                raise _elsewhere(files.path(path))
            self.shape, self.chunk_shape = dataset.shape, dataset.chunks or dataset.shape
            self.dtype = np.dtype(object) if dataset.dtype.kind in "OS" else dataset.dtype
            self.is_ranged = dataset.chunks is None

    @contextmanager
    def opened(self) -> Iterator[Any]:
        with _opened(self._files) as file:
            dataset = file[self._path]
            yield dataset.asstr("utf-8") if self.dtype.kind == "O" else dataset

    def absent_chunks(self) -> tuple[str, Any] | None:
        count = math.prod(
            -(-n // step) for n, step in zip(self.shape, self.chunk_shape, strict=True)
        )
        with self.opened() as dataset:
            stored = dataset.id
            written = stored.get_num_chunks() if dataset.chunks else bool(stored.get_storage_size())
            if written >= count:
                return None
            return f"{count - written:,} of the {count:,} chunks are absent", dataset.fillvalue
