"""A tree of named arrays, as Zarr, HDF5, NetCDF, xarray and AnnData all have."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._storage.file_access import Files, join
from ..boxes import Shape
from .stored_array import StoredArray


@dataclass(frozen=True)
class Node:
    """An array or, if it has no dtype, a group."""

    path: str
    attributes: dict[str, Any] = field(default_factory=dict)
    shape: Shape = ()
    dtype: np.dtype[Any] | None = None
    dimension_names: Sequence[str | None] = ()

    @property
    def is_array(self) -> bool:
        return self.dtype is not None

    @property
    def is_numeric(self) -> bool:
        return self.dtype is not None and self.dtype.kind in "biuf" and math.prod(self.shape) > 0

    @property
    def sparse_layout(self) -> str | None:
        """Such as "csr", for a group that holds a sparse matrix."""
        kind, _, ending = str(self.attributes.get("encoding-type")).partition("_")
        return kind if ending == "matrix" else self.attributes.get("h5sparse_format")

    @property
    def is_sparse(self) -> bool:
        return self.sparse_layout is not None

    @property
    def has_named_dims(self) -> bool:
        return len(set(filter(None, self.dimension_names))) == len(self.shape)

    @property
    def dims(self) -> tuple[str, ...]:
        """The names of the dimensions, or else xarray's defaults."""
        if self.has_named_dims:
            return tuple(map(str, self.dimension_names))
        return tuple(f"dim_{axis}" for axis in range(len(self.shape)))

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def parent(self) -> str:
        return self.path.rpartition("/")[0]

    def sibling(self, name: str) -> str:
        return join(self.parent, name)

    def named_in(self, *attributes: str) -> list[str]:
        """The variables that CF attributes such as "coordinates" refer to."""
        values = [self.attributes.get(attribute) for attribute in attributes]
        return " ".join(v for v in values if isinstance(v, str)).replace(":", " ").split()

    def __str__(self) -> str:
        sizes = ", ".join(f"{dim}: {size}" for dim, size in self.sizes.items())
        shape = f"({sizes})" if self.has_named_dims else str(self.shape)
        return f"{self.path!r} {shape}" if self.path else shape


class ArrayHierarchy(ABC):
    format: str
    files: Files | None = None
    is_netcdf = False

    @abstractmethod
    def node(self, path: str) -> Node | None: ...

    @abstractmethod
    def paths(self, group: str) -> list[str]:
        """List the nodes at any depth below a group."""

    @abstractmethod
    def array(self, node: Node) -> StoredArray: ...

    @property
    def location(self) -> str | None:
        return self.files.location if self.files else None

    def in_memory(self, node: Node) -> bool:
        return self.array(node).in_memory if self.files is None else self.files.in_memory

    def fingerprint(self, nodes: Sequence[Node]) -> str | None:
        return self.files.fingerprint_file() if self.files else None

    def file_rows(self) -> dict[str, int]:
        """The length of each file, if the one array is several files end to end."""
        return {}

    def of_files(self, names: list[str]) -> ArrayHierarchy:
        """Keep only some of the `file_rows`."""
        raise NotImplementedError

    def where(self, path: str = "") -> str:
        """A node as messages name it."""
        if self.files:
            return self.files.path(path)
        return f"{path!r} of the {self.format}" if path else f"the {self.format}"


class SingleArray(ArrayHierarchy):
    def __init__(self, array: StoredArray, format: str, files: Files | None = None) -> None:
        self._array, self.format, self.files = array, format, files

    def node(self, path: str) -> Node | None:
        return None if path else Node("", {}, self._array.shape, self._array.dtype)

    def paths(self, group: str) -> list[str]:
        return []

    def array(self, node: Node) -> StoredArray:
        return self._array
