"""xarray objects, which are read without importing xarray."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .boxes import grown
from .chunked.annotations import column_names, row_grid
from .chunked.choice import choose
from .chunked.hierarchy import ArrayHierarchy, Node
from .chunked.hierarchy_input import HierarchyInput, announce_choice
from .chunked.packing import PACKING_ATTRIBUTES, RANGE_ATTRIBUTES, unpacked_range
from .chunked.stored_array import DaskArray, MemoryArray, StoredArray
from .input_base import Input
from .numpy_arrays import ArrayInput
from .read_options import Options
from .source import BLOCK_BYTES
from .values import is_sparse, sparse_error

_MOVED_TO_ENCODING = ("grid_mapping", "bounds", "climatology", "cell_measures")


def _with_true_range(attributes: dict[str, Any], encoding: dict[str, Any]) -> dict[str, Any]:
    """xarray keeps a valid range as it was stored, through decoding and through arithmetic.

    Arithmetic drops the encoding, and then the range no longer holds.
    """
    rest = {key: value for key, value in attributes.items() if key not in RANGE_ATTRIBUTES}
    if np.dtype(encoding.get("dtype", object)).kind not in "iuf":
        return rest
    if encoding.keys().isdisjoint(("scale_factor", "add_offset", "_Unsigned")):
        return attributes
    return rest | {"valid_range": unpacked_range(attributes, encoding)}


class XarrayDataset(ArrayHierarchy):
    format = "xarray dataset"
    _coordinates: Sequence[str] = ()

    def __init__(self, variables: dict[str, Any], coordinates: list[str], attrs: Any) -> None:
        self._variables, self._coordinates = variables, coordinates
        self._attributes = {**attrs, "coordinates": " ".join(coordinates)}

    def node(self, path: str) -> Node | None:
        if (variable := self._variables.get(path)) is None:
            return None if path else Node("", self._attributes)
        moved = {
            key: variable.encoding[key] for key in _MOVED_TO_ENCODING if key in variable.encoding
        }
        attributes = {str(key): value for key, value in (moved | variable.attrs).items()}
        if path not in self._coordinates and not attributes.keys().isdisjoint(RANGE_ATTRIBUTES):
            attributes = _with_true_range(attributes, variable.encoding)
        return Node(path, attributes, variable.shape, variable.dtype, variable.dims)

    def paths(self, group: str) -> list[str]:
        return list(self._variables)

    def values(self, node: Node) -> Any:
        """A NumPy or a Dask array."""
        variable = self._variables[node.path]
        if variable.chunks is None and not variable._in_memory and variable.size > 1:
            stored = variable.encoding.get("preferred_chunks", {})
            unit = tuple(stored.get(dim, 1) for dim in variable.dims)
            chunk = grown(unit, variable.shape, BLOCK_BYTES // 8)
            variable = variable.chunk(dict(zip(variable.dims, chunk, strict=True)))
        if variable.chunks is not None:
            return variable.data
        if is_sparse(variable.data):
            raise sparse_error("The xarray array")
        return variable.values

    def array(self, node: Node) -> StoredArray:
        values = self.values(node)
        return DaskArray(values) if hasattr(values, "dask") else MemoryArray(values)


def open_xarray(data: Any, options: Options) -> Input:
    is_dataset, coords = hasattr(data, "data_vars"), getattr(data, "coords", {})
    stacked = {name for name, index in getattr(data, "indexes", {}).items() if index.nlevels > 1}
    variables = {
        str(name): coords[name].variable for name in coords if name not in stacked & set(data.dims)
    }
    coordinates, array = list(variables), options.array
    if is_dataset:
        variables |= {str(name): value.variable for name, value in data.data_vars.items()}
        if array is None and len(data.data_vars) == 1:  # whatever its type and its name
            array = str(next(iter(data.data_vars)))
    else:
        options.allow("a single xarray array", "feature_dims")
        name = str(getattr(data, "name", None) or "").replace("/", "_").replace(",", "_")
        array = name if name.strip(".") and name not in variables else "values"
        variables[array] = getattr(data, "variable", data)
    tree = XarrayDataset(variables, coordinates, data.attrs if is_dataset else {})
    choice = choose(tree, replace(options, array=array))
    opened: Input
    is_plain = choice.nodes[0].attributes.keys().isdisjoint(PACKING_ATTRIBUTES + RANGE_ATTRIBUTES)
    if choice.is_table and is_plain:  # lazy results are then built on its own graph, with no copy
        values, names = tree.values(choice.nodes[0]), column_names(tree, choice)
        plain = replace(options, array=None, feature_dims=None)
        if hasattr(values, "dask"):
            from .dask_arrays import DaskArrayInput

            opened = DaskArrayInput(values, plain, names)
        else:
            opened = ArrayInput(values, plain, names)
        opened.row_grid = row_grid(tree, choice)
        if is_dataset:
            announce_choice(tree, choice)
    else:
        opened = HierarchyInput(tree, options, choice)
    opened.options = replace(opened.options, array=choice.array if is_dataset else None)
    return opened
