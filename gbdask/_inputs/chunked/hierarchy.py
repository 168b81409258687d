"""Find an array in a Zarr store.

Consolidated metadata can be stale, so each node's own metadata file is read instead.
"""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._errors import InputError, ParameterError
from ..._storage.file_access import Files, join
from ..._text import listed
from ..values import sparse_error
from .codecs import array_over

METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")
_SPARSE = ("csr_matrix", "csc_matrix")


@dataclass(frozen=True)
class Node:
    """An array or a group."""

    path: str
    metadata_file: str
    metadata: dict[str, Any]
    attributes: dict[str, Any]

    @property
    def is_array(self) -> bool:
        return "shape" in self.metadata

    @property
    def is_sparse(self) -> bool:
        return self.attributes.get("encoding-type") in _SPARSE

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @property
    def dtype(self) -> np.dtype[Any]:
        return array_over(self.metadata).dtype

    @property
    def dimensions(self) -> list[str | None]:
        return self.metadata.get("dimension_names") or self.attributes.get("_ARRAY_DIMENSIONS", [])


def read_node(files: Files, path: str) -> Node | None:
    for name in METADATA_FILES:
        metadata = _read_json(files, join(path, name))
        if metadata is not None:
            own = metadata.pop("attributes", None)
            attributes = own if name == "zarr.json" else _read_json(files, join(path, ".zattrs"))
            return Node(path, join(path, name), metadata, attributes or {})
    return None


def read_vector(files: Files, path: str) -> Node | None:
    """Return the array at this path if it has one dimension."""
    node = read_node(files, path)
    if node and node.attributes.get("encoding-type") == "nullable-string-array":  # AnnData's
        node = read_node(files, join(path, "values"))
    return node if node and node.is_array and len(node.shape) == 1 else None


def _read_json(files: Files, name: str) -> dict[str, Any] | None:
    with suppress(FileNotFoundError), files.reading(name):
        return dict(json.loads(files.read(name)))
    return None


def find_array(files: Files, wanted: str | None) -> Node:
    """Return the array asked for, or else the only one that is a table of numbers."""
    path = (wanted or "").strip("/")
    if ".." in path.split("/"):
        raise ParameterError(f"array must be a path inside the group; got {wanted!r}.")
    node = read_node(files, path)
    if node is None:
        raise _not_found(files, path)
    if node.is_sparse:
        raise sparse_error(files.path(path))
    if node.is_array:
        return node
    nodes = _descendants(files, path)
    tables = _tables(files, nodes)
    if len(tables) == 1 and not any(node.is_sparse for node in nodes):
        return tables[0]
    if not tables:
        for node in filter(lambda node: node.is_sparse, nodes):
            raise sparse_error(files.path(node.path))
    raise InputError(f"{files.path(path)} is a Zarr group, not an array. {_choices(files, nodes)}")


def _not_found(files: Files, path: str) -> InputError:
    root = read_node(files, "") if path else None
    if root is None:
        return InputError(f"There is no Zarr array or group at {files.path(path)}.")
    if root.is_array:
        return InputError(f"{files.path()} is a single array, not a group; leave out --array.")
    choices = _choices(files, _descendants(files, ""))
    return InputError(f"There is no array {path!r} in {files.path()}. {choices}")


def _descendants(files: Files, path: str) -> list[Node]:
    split = (name.rpartition("/") for name in files.listing(path) or ())
    paths = sorted({folder for folder, _, name in split if name in METADATA_FILES})
    return [node for path in paths if (node := read_node(files, path))]


def _tables(files: Files, nodes: list[Node]) -> list[Node]:
    def is_table(node: Node) -> bool:
        with files.reading(node.metadata_file):
            return len(node.shape) == 2 and math.prod(node.shape) > 0 and node.dtype.kind in "biuf"

    return [node for node in nodes if node.is_array and is_table(node)]


def _choices(files: Files, nodes: list[Node]) -> str:
    def shapes(arrays: list[Node]) -> str:
        return listed(f"{node.path!r} {node.shape}" for node in arrays)

    sparse = listed(repr(node.path) for node in nodes if node.is_sparse)
    note = f" Sparse, and so not supported: {sparse}." if sparse else ""
    if tables := _tables(files, nodes):
        return f"Choose one with --array (array= in Python): {shapes(tables)}.{note}"
    if arrays := [node for node in nodes if node.is_array]:
        return f"None of its arrays is a numeric table of rows by columns: {shapes(arrays)}.{note}"
    return "No array can be listed in it; if there is one, name it with --array."
