"""A place on the map for any row."""

from __future__ import annotations

import uuid
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from .._base.parallel import ranges
from .._base.types import Array
from .._model import Model
from .._model.outputs import make_rules
from .._pipeline.guard import GuardedInput
from .._pipeline.label import Values
from .ball_map import BallMap
from .plane import choose_columns

_AROUND = 6  # balls, towards which a row may lean
_CELLS = 2**17  # that are worked on at a time


class _NearItsBall(NamedTuple):
    """A row that lies towards a ball nearby on the map moves towards it, at most halfway."""

    centers: Array
    places: Array
    around: Array  # (balls, _AROUND)

    def __call__(self, X: Array, balls: Array) -> Array:
        places = self.places[balls]
        for start, stop in ranges(0, len(X), _CELLS // X.shape[1] + 1):
            own = balls[start:stop]
            centers = self.centers[own]
            offsets = X[start:stop] - centers
            for other in self.around[own].T:
                steps = self.centers[other] - centers
                with np.errstate(all="ignore"):
                    parts = np.vecdot(offsets, steps) / np.vecdot(steps, steps)
                parts = np.clip(np.nan_to_num(parts), -0.5, 0.5) / np.sqrt(_AROUND)
                places[start:stop] += parts[:, None] * (self.places[other] - self.places[own])
        return places


class RowPlacer:
    """Turns a block of the input into two coordinates for each row, or NaN for a skipped one."""

    def __init__(self, model: Model) -> None:
        placed = BallMap.of(model, choose_columns(model, None))
        self._transform, self._rules = model.transform, make_rules(model, ["ball_ids"], {})
        self._points, self._project = placed.points, placed.plane and placed.plane.project
        if placed.plane is None:
            around = KDTree(placed.points).query(placed.points, _AROUND + 1)[1][:, 1:]
            self._near = _NearItsBall(model.balls.centers, placed.points, around)

    def __call__(self, X: Array, start: int, balls: Array | None = None) -> Array:
        """``X`` has the rows from ``start`` on. Their ``balls`` are sought if not given."""
        block = self._transform(X, start)
        values, places = Values(block, self._rules), np.full((len(X), 2), np.nan)
        if not len(block.rows):
            return places
        if balls is not None:
            values["ball_ids"] = balls[block.positions - start]
        if not self._project:
            found = self._near(block.rows, values["ball_ids"])
        elif (found := self._project(block.rows)).shape[1] == 1:
            found = np.column_stack([found, self._points[values["ball_ids"], 1]])
        places[block.positions - start] = found
        return places


def _of_block(X: Array, place: RowPlacer, checked: None, block_info: Any = None) -> Array:
    return place(X, int(np.nan_to_num(block_info[0]["array-location"][0][0])))


def embed(model: Model, data: GuardedInput) -> Any:
    place = RowPlacer(model)
    if data.input.in_memory:
        source = data.source()
        blocks = zip(source.blocks(), source.ranges(), strict=True)
        return np.concatenate([place(X, start) for X, (start, _) in blocks])
    import dask  # and its arrays, which are slow to import

    X, key = data.to_dask(), uuid.uuid4().hex
    shared = dask.delayed(place, name=f"gbdask-map-{key}", traverse=False)
    options = {"chunks": (X.chunks[0], (2,)), "meta": np.empty((0, 2))}
    return X.map_blocks(
        _of_block, shared, data.lazy_check(), name=f"gbdask-places-{key}", **options
    )
