"""The variables of a NetCDF file in one of the classic formats, which are not HDF5."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._storage.file_access import Files
from .hdf5 import plain
from .hierarchy import ArrayHierarchy, Node
from .stored_array import SlicedArray, StoredArray


@contextmanager
def _opened(files: Files) -> Iterator[Any]:
    from scipy.io import netcdf_file  # slow to import

    with files.reading(), netcdf_file(files.path(), mmap=True) as file:
        yield file


def _attributes(item: Any) -> dict[str, Any]:
    return {name: plain(value) for name, value in item._attributes.items()}


def _node(name: str, variable: Any) -> Node:
    shape, dtype, dims = variable.shape, variable.data.dtype, variable.dimensions
    if dtype.kind == "S" and shape:  # text, whose last dimension counts characters
        shape, dtype, dims = shape[:-1], np.dtype(object), dims[:-1]
    return Node(name, _attributes(variable), shape, dtype, dims)


class NetCDF3File(ArrayHierarchy):
    format = "NetCDF file"
    files: Files
    is_netcdf = True

    def __init__(self, files: Files) -> None:
        if "://" in files.path():
            raise InputError(
                f"{files.path()} is a classic NetCDF file, which is read only from a disk. Copy it "
                "to one, or save it as NetCDF 4 or Zarr."
            )
        self.files = files
        with _opened(files) as file:
            self._nodes = {name: _node(name, file.variables[name]) for name in file.variables}
            self._nodes[""] = Node("", _attributes(file))

    def node(self, path: str) -> Node | None:
        return self._nodes.get(path)

    def paths(self, group: str) -> list[str]:
        return sorted(filter(None, self._nodes))

    def array(self, node: Node) -> StoredArray:
        return _Variable(self.files, node)


class _Variable(SlicedArray):
    is_ranged = True

    def __init__(self, files: Files, node: Node) -> None:
        self._files, self._name, self.dtype = files, node.path, np.dtype(node.dtype)
        self.shape = self.chunk_shape = node.shape

    @contextmanager
    def opened(self) -> Iterator[Any]:
        yield self

    def __getitem__(self, key: Any) -> Any:
        """Map the file anew for each piece, so that its pages do not add up in this process."""
        with _opened(self._files) as file:
            values = file.variables[self._name].data[key].copy()
        if self.dtype.kind != "O":
            return values
        return np.strings.decode(values.view(f"S{values.shape[-1]}")[..., 0], errors="replace")
