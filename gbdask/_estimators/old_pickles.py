"""Reading the estimators that version 0.1 pickled."""

from __future__ import annotations

from typing import Any

from .._fitted.core import Fitted
from .._fitted.origin import Origin
from .._outputs import OF_BALLS
from .._pipeline.label import Known
from .._storage.row_arrays import RowsInMemory

_FORMER = ("_model", "_description", "_arrays", "_rows", "_data", "_record")
_CHUNK_ROWS = 2**18


def _fitted(state: dict[str, Any]) -> Fitted:
    model = state["_model"]
    if "balls_" in state:
        balls: Fitted = state["balls_"]._fitted
        return Fitted(model, balls.origin, balls.known, balls.record)
    if state["_rows"] is not None:
        return Fitted(model, state["_rows"].origin(state["_description"]), None, state["_record"])
    store = RowsInMemory(state["_arrays"], model.n_rows, _CHUNK_ROWS)
    origin = Origin(state["_description"], None)
    return Fitted(model, origin, Known.of(store, *OF_BALLS), state["_record"])


def upgraded(state: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
    """Parameters that have been added since take their ``defaults``."""
    new = defaults | {name: value for name, value in state.items() if name not in _FORMER}
    return new | {"_fitted": _fitted(state)} if "_model" in state else new
