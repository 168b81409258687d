"""The input in an estimator that version 0.1 pickled. Only unpickling imports this module.

A pickle names `Rows` before any class of the input within it. Those that have since moved or gone
get inert stand-ins here, and the input is opened afresh when it is first needed.
"""

from __future__ import annotations

import sys
from functools import partial
from types import ModuleType
from typing import Any

import dask.array as da
import numpy as np

from .._fitted.origin import Origin
from .._inputs import Input, npy, reopen
from .._inputs.dask_arrays import DaskArrayInput, DaskInput
from .._inputs.read_options import Options
from .._inputs.tables import parquet
from .._storage.folder import Folder

_GONE = {
    "access": (),
    "access.archives": ("ZipFiles",),
    "access.files": ("LocalFiles",),
    "access.stores": ("RemoteFiles", "StoreFiles"),
    "chunked.input": ("ZarrInput",),
    "chunked.nodes": ("Node",),
    "options": ("Options",),
    "text.input": ("TextInput",),
}


class StandIn:
    """Takes any state, and any fields of a named tuple."""

    def __new__(cls, *_: Any) -> StandIn:
        return super().__new__(cls)


def _add_stand_ins() -> None:
    for name, classes in _GONE.items():
        module = sys.modules[f"gbdask._inputs.{name}"] = ModuleType(f"gbdask._inputs.{name}")
        vars(module).update(dict.fromkeys(classes, StandIn))
    vars(npy).update(NpyInput=StandIn, RawInput=StandIn)
    vars(parquet).update(Field=StandIn)


_add_stand_ins()


def _open_dask(old: Any, description: dict[str, Any]) -> Input:
    opened: Any = (
        DaskArrayInput(old._array, Options(**description["options"]), old.selection.names)
        if hasattr(old, "_array")
        else reopen(description, data=old._frame)
    )
    floats, chunks = opened._floats, old._floats.chunks  # the fit counted the rows of each block
    opened._floats = da.Array(floats.dask, floats.name, chunks, floats.dtype)
    return opened


def _open_files(old: Any, description: dict[str, Any]) -> Input:
    holder = vars(old).get("_array") or vars(old).get("_file")
    files = holder.files if holder else old._files
    if description["format"] == "memory-mapped array":
        order: Any = "F" if holder.by_column else "C"
        with Folder(files.location).reading():
            rows = np.memmap(files.location, holder.dtype, "r", holder.offset, holder.shape, order)
        return reopen(description, data=rows)
    files = getattr(files, "_archive", files)
    return reopen(description, data=getattr(files, "_store", None))  # a store has its options


class Rows:
    input: Any
    _fingerprint: str | None

    def origin(self, description: dict[str, Any]) -> Origin:
        how = _open_dask if isinstance(self.input, DaskInput) else _open_files
        opener = partial(how, self.input, description)
        return Origin(description, self._fingerprint, opener=opener)
