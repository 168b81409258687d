"""The arrays of a Zarr store.

Consolidated metadata can be stale, so each node's own metadata file is read instead.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._storage.file_access import Files, join
from .chunks import ZarrArray
from .codecs import array_over
from .hierarchy import Hierarchy, Node
from .stored_array import StoredArray

METADATA_FILES = ("zarr.json", ".zarray", ".zgroup")


class ZarrStore(Hierarchy):
    format = "Zarr array"
    files: Files

    def __init__(self, files: Files) -> None:
        self.files = files
        self._metadata: dict[str, tuple[str, dict[str, Any]]] = {}  # with the name of its file

    def _json(self, name: str) -> dict[str, Any] | None:
        with suppress(FileNotFoundError), self.files.reading(name):
            return dict(json.loads(self.files.read(name)))
        return None

    def node(self, path: str) -> Node | None:
        for name in METADATA_FILES:
            if (metadata := self._json(join(path, name))) is not None:
                break
        else:
            return None
        own = metadata.pop("attributes", None)
        attributes = (own if name == "zarr.json" else self._json(join(path, ".zattrs"))) or {}
        if "shape" not in metadata:
            return Node(path, attributes)
        self._metadata[path] = join(path, name), metadata
        dims = attributes.pop("_ARRAY_DIMENSIONS", None)
        if dims is not None and name == ".zarray":  # where xarray keeps its fill value
            attributes = {"_FillValue": metadata.get("fill_value")} | attributes
        with self.files.reading(join(path, name)):
            dims = metadata.get("dimension_names") or dims or ()
            return Node(path, attributes, tuple(metadata["shape"]), self._dtype(path), dims)

    def _dtype(self, path: str) -> np.dtype[Any]:
        metadata = self._metadata[path][1]
        try:
            if metadata.get("chunk_grid", {}).get("name", "regular") != "regular":
                raise InputError(
                    f"The chunks of {self.where(path)} differ in size, which is not supported. "
                    "Write it with regular chunks, or pass it as a Dask array."
                )
            return array_over(metadata).dtype
        except Exception:
            if len(metadata["shape"]) > 1:
                raise
            return np.dtype(object)  # an odd vector matters only to whoever reads it

    def paths(self, group: str) -> list[str]:
        split = (name.rpartition("/") for name in self.files.listing(group) or ())
        return sorted({folder for folder, _, name in split if name in METADATA_FILES} - {group})

    def array(self, node: Node) -> StoredArray:
        return ZarrArray(self.files, *self._metadata[node.path])

    def fingerprint(self, nodes: Sequence[Node]) -> str | None:
        digests = [self.files.fingerprint(node.path) for node in nodes]
        if len(digests) == 1 or None in digests:
            return None if None in digests else digests[0]
        return hashlib.sha256(repr(digests).encode()).hexdigest()
