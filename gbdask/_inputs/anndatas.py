"""AnnData objects, laid out as in their files, and read without importing anndata."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._storage.folder import Folder
from .chunked.annotations import FEATURE_NAMES
from .chunked.hdf5 import HDF5Array
from .chunked.hierarchy import Hierarchy, Node
from .chunked.hierarchy_input import HierarchyInput
from .chunked.stored_array import DaskArray, MemoryArray, StoredArray
from .read_options import Column, Options
from .values import is_sparse


class AnnDataObject(Hierarchy):
    format = "AnnData object"

    def __init__(self, data: Any) -> None:
        self._data = data

    def _value(self, path: str) -> Any:
        data, (group, _, name) = self._data, path.partition("/")
        if group in ("obsm", "layers"):
            return getattr(data, group).get(name) if name else None
        if group == "raw" and data.raw is not None:
            data, path = data.raw, name
        if path == "var/_index":
            return np.asarray(data.var_names, object)
        return data.X if path == "X" else None

    def node(self, path: str) -> Node | None:
        if path in ("", "obsm", "layers"):
            return Node(path)
        if (value := self._value(path)) is None:
            return None
        if is_sparse(getattr(value, "_meta", value)) or getattr(value, "format", "") in (
            "csr",
            "csc",
        ):
            return Node(path, {"encoding-type": "csr_matrix"})
        if hasattr(value, "columns"):  # a data frame in obsm
            return Node(
                path, {FEATURE_NAMES: list(value.columns)}, value.shape, value[:1].to_numpy().dtype
            )
        return Node(path, {}, value.shape, value.dtype) if hasattr(value, "dtype") else None

    def paths(self, group: str) -> list[str]:
        named = [
            f"{g}/{name}" for g in ("obsm", "layers") for name in getattr(self._data, g) if name
        ]
        return [path for path in ["X", *named] if path.startswith(group)]

    def array(self, node: Node) -> StoredArray:
        value = self._value(node.path)
        if hasattr(value, "dask"):
            return DaskArray(value)
        if hasattr(value, "file"):  # backed
            return HDF5Array(Folder(value.file.filename), value.name)
        return MemoryArray(np.asarray(value))


class AnnDataInput(HierarchyInput):
    def __init__(self, data: Any, options: Options) -> None:
        self._obs = data.obs
        super().__init__(AnnDataObject(data), options)

    def ids(self, column: Column) -> Iterator[Any]:
        name = column.removeprefix("obs/") if isinstance(column, str) else None
        if name in self._obs.columns and column not in (self.selection.names or ()):
            return iter([self._obs[name]])
        if name is not None and name in ("_index", self._obs.index.name):
            return iter([self._obs.index.to_series()])
        return super().ids(column)
