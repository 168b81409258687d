"""Per-row outputs as Dask arrays, which the engine works out when they are computed."""

from __future__ import annotations

import uuid
from collections import deque
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._model import Model
from .._model.outputs import OUTPUTS, Rule, make_rules
from .._storage.row_arrays import RowArrays
from .._transform import Transform
from .guard import GuardedInput
from .label import Known, Values, known_values

_lately_sent: deque[object] = deque(maxlen=8)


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


@dataclass(frozen=True)
class _KnownOfBlock:
    known: Known
    name: str

    def __reduce__(self) -> Any:
        """Workers may still read for a persisted array after its estimator has been dropped."""
        if all(store is not self.known.store for store in _lately_sent):
            _lately_sent.append(self.known.store)
        return _KnownOfBlock, (self.known, self.name)

    def __call__(self, rules: dict[str, Rule], start: int, stop: int) -> Array:
        if start == stop:
            return np.empty(0, OUTPUTS[self.name].dtype)
        try:
            return known_values(self.known, rules, self.name, start, stop)
        except InputError as error:
            if not isinstance(store := self.known.store, RowArrays) or store.check is not None:
                raise
            raise InputError(
                f"What the fit kept of each row, in {store.folder.location}, is gone or out of "
                "this worker's sight. Use predict on the same rows, which needs only the model."
            ) from error


def _of_range(
    work: _KnownOfBlock, rules: dict[str, Rule], _: None, block_info: Any = None
) -> Array:
    return work(rules, *block_info[None]["array-location"][0])


def from_known(model: Model, known: Known, name: str, data: GuardedInput | None) -> da.Array:
    """Given the input, it has the same chunks, and is refused once the files have changed."""
    heights = tuple(stop - start for start, stop in known.store.chunks())
    return da.map_blocks(
        _of_range,
        _once(_KnownOfBlock(known._replace(tables={}), name)),
        _once(make_rules(model, [name], known.rules())),
        data and data.lazy_check(),
        chunks=(data.to_dask().chunks[0] if data else heights,),
        name=f"gbdask-{name}-{uuid.uuid4().hex}",
        meta=np.empty(0, OUTPUTS[name].dtype),
    )
