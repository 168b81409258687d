"""Per-row outputs as Dask arrays, which the engine works out when they are computed."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._model import Model
from .._model.outputs import OUTPUTS, Rule, make_rules
from .._transform import Transform
from .guard import GuardedInput
from .label import Known, Values, known_values


@dataclass(frozen=True)
class _OutputOfBlock:
    name: str

    def __call__(
        self,
        X: Array,
        transform: Transform,
        rules: dict[str, Rule],
        _: None,
        block_info: Any = None,
    ) -> Array:
        start = block_info[0]["array-location"][0][0]  # unknown for some Dask collections
        first = 0 if np.isnan(start) else int(start)
        try:
            block = transform(X, first)
        except InputError as error:
            if not np.isnan(start):
                raise
            number = block_info[0]["chunk-location"][0]
            raise InputError(f"In partition {number}, counting from its start: {error}") from None
        return Values(block, rules).whole(self.name)


def _once(value: Any) -> Any:
    """A node of the graph that many tasks share."""
    return dask.delayed(value, name=f"gbdask-model-{uuid.uuid4().hex}", traverse=False)


def from_input(model: Model, data: GuardedInput, name: str) -> da.Array:
    X = data.to_dask()
    return da.map_blocks(
        _OutputOfBlock(name),
        X,
        _once(model.transform),
        _once(make_rules(model, [name], {})),
        data.lazy_check(),
        drop_axis=1,
        name=f"gbdask-{name}-{uuid.uuid4().hex}",
        meta=np.empty(0, OUTPUTS[name].dtype),
    )


def from_known(model: Model, known: Known, name: str) -> da.Array:
    rules, store = _once(make_rules(model, [name], known.rules())), known.store
    work, shared = dask.delayed(known_values), _once(known._replace(tables={}))
    parts = [
        da.from_delayed(
            work(shared, rules, name, start, stop), (stop - start,), OUTPUTS[name].dtype
        )
        for start, stop in store.chunks()
    ]
    return da.concatenate(parts)
