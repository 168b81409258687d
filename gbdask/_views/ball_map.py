"""Where each ball lies on the map."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.stats import group_medians
from .._base.types import Array
from .._model import Model
from .neighbor_map import LEAST_BALLS, neighbor_map
from .plane import Plane, frame, make_plane

_MARGIN = 0.12  # on each side, for names
_FAITHFUL = 0.9  # the share of the spread that principal axes must show


class BallMap(NamedTuple):
    model: Model
    points: Array  # (balls, 2)
    plane: Plane | None  # None if the balls are laid out by their neighbours

    @classmethod
    def of(cls, model: Model, positions: list[int] | None) -> BallMap:
        """In the columns at ``positions``, or else in a view of all the columns."""
        plane, sizes = make_plane(model, positions), model.balls.sizes
        if plane.explained < _FAITHFUL and len(sizes) >= LEAST_BALLS:
            return cls(model, neighbor_map(model), None)
        return cls(model, np.column_stack([plane.centers, sizes])[:, :2], plane)

    def axis_names(self) -> list[str] | None:
        return None if self.plane is None else [*self.plane.names, "rows in the ball"][:2]

    def limits(self, with_names: bool = False) -> tuple[Array, Array]:
        """The corners of the view. On axes, a far tail may lie beyond them."""
        low, high = self.points.min(axis=0), self.points.max(axis=0)
        low, high = low - 0.03 * (high - low), high + 0.03 * (high - low)
        if self.plane is not None:
            low[1], high[1] = 0.0, 1.15 * self.points[:, 1].max()
            low[: len(self.plane.names)], high[: len(self.plane.names)] = frame(
                self.plane, self.model
            )
        margin = with_names * _MARGIN / (1 if self.plane is None else 3)  # a frame has its own
        return low - margin * (high - low), high + margin * (high - low)


def anchor_balls(groups: Array, sizes: Array, noise: Array, points: Array) -> Array:
    """The balls, from the largest group down and from its middle out. Small ones count as far."""
    points, sizes = points / np.maximum(np.ptp(points, axis=0), 1e-300), np.maximum(sizes, 1e-3)
    middles = np.column_stack([group_medians(axis, sizes, groups) for axis in points.T])
    distances = np.linalg.norm(points - middles[groups], axis=1) + (sizes < np.median(sizes))
    return np.lexsort((distances, noise, groups, -np.bincount(groups, sizes)[groups]))
