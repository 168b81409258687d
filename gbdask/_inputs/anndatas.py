"""AnnData objects, laid out as in their files, and read without importing anndata."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from .._storage.folder import Folder
from .chunked.annotations import FEATURE_NAMES, variable_names
from .chunked.choice import Choice, choose
from .chunked.hdf5 import HDF5Array
from .chunked.hierarchy import ArrayHierarchy, Node
from .chunked.hierarchy_input import HierarchyInput
from .chunked.stored_array import DaskArray, MemoryArray, StoredArray
from .input_base import Input
from .read_options import Column, Options
from .values import is_sparse


def _is_lazy_frame(value: Any) -> bool:
    """As ``read_lazy`` makes them, on xarray."""
    return hasattr(type(value), "to_memory") and hasattr(value, "columns")


def _column_names(frame: Any) -> list[Any]:
    """A lazy frame's own ``columns`` come out of a set, in no lasting order."""
    names = set(frame.columns)
    return [name for name in frame.keys() if name in names]  # noqa: SIM118


class AnnDataObject(ArrayHierarchy):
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
            head = value.iloc[:1]
            dtype = (head.to_memory() if _is_lazy_frame(head) else head).to_numpy().dtype
            return Node(path, {FEATURE_NAMES: _column_names(value)}, value.shape, dtype)
        return Node(path, {}, value.shape, value.dtype) if hasattr(value, "dtype") else None

    def paths(self, group: str) -> list[str]:
        named = [
            f"{g}/{name}" for g in ("obsm", "layers") for name in getattr(self._data, g) if name
        ]
        return [path for path in ["X", *named] if path.startswith(group)]

    def array(self, node: Node) -> StoredArray:
        value = self._value(node.path)
        if _is_lazy_frame(value):
            value = np.stack([value[name].data for name in _column_names(value)], axis=1)
        if hasattr(value, "dask"):
            return DaskArray(value)
        if hasattr(value, "file"):  # backed
            return HDF5Array(Folder(value.file.filename), value.name)
        return MemoryArray(np.asarray(value))


def _observations(obs: Any, column: Column) -> Iterator[Any] | None:
    name = column.removeprefix("obs/") if isinstance(column, str) else None
    if name in obs.columns:
        return iter([(obs[[name]].to_memory() if _is_lazy_frame(obs) else obs)[name]])
    index = obs.true_index if _is_lazy_frame(obs) else obs.index
    return (
        iter([index.to_series()]) if name is not None and name in ("_index", index.name) else None
    )


class AnnDataInput(HierarchyInput):
    def __init__(self, data: Any, options: Options, choice: Choice) -> None:
        self._obs = data.obs
        super().__init__(AnnDataObject(data), options, choice)

    def ids(self, column: Column) -> Iterator[Any]:
        is_own = column in (self.selection.names or ())
        return (not is_own and _observations(self._obs, column)) or super().ids(column)


def open_anndata(data: Any, options: Options, open_sparse: Callable[..., Any]) -> Input:
    """``open_sparse`` takes a sparse matrix of any kind, options, and the names of its columns."""
    choice = choose(tree := AnnDataObject(data), options)
    if not (node := choice.nodes[0]).is_sparse:
        return AnnDataInput(data, options, choice)
    options.allow("the sparse matrix of an AnnData object", "array")
    names = variable_names(tree, node)
    opened = open_sparse(tree._value(node.path), replace(options, array=None), names)
    opened.options = replace(options, array=node.path)
    opened.beside = partial(_observations, data.obs)
    return cast(Input, opened)
