"""Reading the estimators that versions 0.1 and 0.2 pickled, whose pickles name private classes.

When you move, rename or remove something that they name, add a line to `FORMER`.
``tests/estimators/test_old_pickles.py`` tells you if they do.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import numpy as np

from .._fitted.fitted import Fitted
from .._fitted.origin import Origin
from .._inputs import Input, reopen
from .._model import Model
from .._model.outputs import OF_BALLS
from .._pipeline.label import Known
from .._storage.folder import Folder
from .._storage.row_arrays import RowsInMemory
from .._transform import Transform
from .._transform.scaling import Scaling
from .._transform.steps import Rescale

_ATTRIBUTES_OF_0_1 = ("_model", "_description", "_arrays", "_rows", "_data", "_record")
_CHUNK_ROWS = 2**18


class StandIn:
    """Takes any state, and keeps the fields of a named tuple as ``values``."""

    values: tuple[Any, ...]

    def __new__(cls, *values: Any) -> StandIn:
        new = super().__new__(cls)
        new.values = values
        return new


def _rebuilt(build: Callable[[dict[str, Any]], Any]) -> type:
    """A class whose instances turn into what ``build`` makes of their pickled state."""

    class Rebuilt:
        def __setstate__(self, state: dict[str, Any]) -> None:
            new = build(state)
            self.__class__, self.__dict__ = type(new), vars(new)

    return Rebuilt


def _model(state: dict[str, Any]) -> Model:
    names, scaling = state.pop("feature_names"), Rescale(*state.pop("scaler").values[1:3])
    transform = Transform.of(state["settings"], len(scaling.offsets), names)
    skipped = state["n_rows"] - int(state["tree"].sizes[0])
    return Model(**state, n_skipped=skipped, transform=transform.with_step(scaling, Scaling))


def _fitted(state: dict[str, Any]) -> Fitted:
    """An input in local files is dropped, to be opened afresh, so its classes may be stand-ins."""
    origin = Origin.from_plain(state["origin"].plain())
    return Fitted(state["model"], origin, state["known"], state["record"], state["left_out"])


def _open_again(old: Any, description: dict[str, Any]) -> Input:
    """The input of a pickle of 0.1, from what its stand-ins hold."""
    import dask.array as da

    from .._inputs.dask_arrays import DaskArrayInput, DaskInput
    from .._inputs.read_options import Options

    if not isinstance(old, DaskInput):
        return _open_files(old, description)
    opened: Any = (
        DaskArrayInput(old._array, Options(**description["options"]), old.selection.names)
        if hasattr(old, "_array")
        else reopen(description, data=vars(old)["_frame"])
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


FORMER: dict[str, dict[str, Any]] = {
    "_estimators.rows": {
        "Rows": StandIn,
        "StandIn": StandIn,
        "_open_dask": _open_again,
        "_open_files": _open_again,
    },
    "_fitted.core": {"Fitted": _rebuilt(_fitted)},
    "_inputs.access.archives": {"ZipFiles": StandIn},
    "_inputs.access.files": {"LocalFiles": StandIn},
    "_inputs.access.stores": {"RemoteFiles": StandIn, "StoreFiles": StandIn},
    "_inputs.chunked.chunks": {"*": "_inputs.chunked.zarr_store"},
    "_inputs.chunked.input": {"ZarrInput": StandIn},
    "_inputs.chunked.nodes": {"Node": StandIn},
    "_inputs.npy": {"NpyInput": StandIn, "RawInput": StandIn},
    "_inputs.options": {"Options": StandIn},
    "_inputs.staging": {"_Part": "_inputs.staging:_Tile"},
    "_inputs.tables.parquet": {"Field": StandIn},
    "_inputs.tables.parquet_access": {"*": "_inputs.tables.parquet_reader"},
    "_inputs.text.input": {"TextInput": StandIn},
    "_inputs.text.text_parts": {"*": "_inputs.text.text_input"},
    "_settings": {"*": "_base.settings"},
    "_types": {"*": "_base.types", "Model": _rebuilt(_model), "Scaler": StandIn},
}
"""By former module and name: a class, or ``"module:name"``, or a module that has the same name.

``"*"`` stands for all other names, in a module that is gone.
"""


def _look_up(module: str, name: str) -> Any:
    found = FORMER[module].get(name) or FORMER[module].get("*")
    if found is None or name.startswith("__"):
        raise AttributeError(name)
    if isinstance(found, str):
        home, _, new_name = found.partition(":")
        found = getattr(import_module(f"gbdask.{home}"), new_name or name)
    _extend_living_modules()
    return found


def _is_gone(module: str) -> bool:
    try:
        return find_spec(f"gbdask.{module}") is None
    except (ModuleNotFoundError, ValueError):
        return True


@functools.cache
def _extend_living_modules() -> None:
    """Some are slow to import. This can wait, as every old pickle first names one that is gone."""
    for module in FORMER:
        vars(import_module(f"gbdask.{module}"))["__getattr__"] = functools.partial(_look_up, module)


for _module in filter(_is_gone, FORMER):
    _ghost = sys.modules[f"gbdask.{_module}"] = ModuleType(f"gbdask.{_module}")
    vars(_ghost)["__getattr__"] = functools.partial(_look_up, _module)


def _fitted_of_0_1(state: dict[str, Any]) -> Fitted:
    model, description, rows = state["_model"], state.get("_description", {}), state.get("_rows")
    if "balls_" in state:
        balls: Fitted = state["balls_"]._fitted
        return Fitted(model, balls.origin, balls.known, balls.record)
    if rows is not None:
        opener = functools.partial(_open_again, rows.input, description)
        origin = Origin(description, rows._fingerprint, opener=opener)
        return Fitted(model, origin, None, state["_record"])
    store = RowsInMemory(state["_arrays"], model.n_rows, _CHUNK_ROWS)
    return Fitted(model, Origin(description, None), Known.of(store, *OF_BALLS), state["_record"])


def upgraded(state: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Parameters that have been added since take their ``defaults``."""
    new = defaults | {name: v for name, v in state.items() if name not in _ATTRIBUTES_OF_0_1}
    return new | {"_fitted": _fitted_of_0_1(state)} if "_model" in state else new
