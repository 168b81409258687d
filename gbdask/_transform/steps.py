"""The row transform: a list of steps, learned once and stored with the model.

A step is a named tuple of what it has learned, with the three methods of `Step`, and a name in
`STEPS`. Opening a result reads this module, so a step imports its kernels when it is applied.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._base.errors import InputError
from .._base.settings import BallSettings
from .._base.types import Array

LARGEST = 1e150  # squares, and sums of a million of them, stay finite

Names: TypeAlias = tuple[str, ...] | None


class Block(NamedTuple):
    """Consecutive rows of the input."""

    start: int
    stop: int
    rows: Array  # without the skipped ones
    kept: Array | None = None  # where those stood in the block, if any was skipped

    @property
    def n_skipped(self) -> int:
        return 0 if self.kept is None else self.stop - self.start - len(self.kept)

    @property
    def positions(self) -> Array:
        """The rows' positions in the input."""
        return np.arange(self.start, self.stop) if self.kept is None else self.start + self.kept


class Step(Protocol):
    def apply(self, block: Block, names: Names) -> Block:
        """It leaves the given rows as they are, and treats each by itself."""

    def restore(self, points: Array) -> Array:
        """The way back, for centres and other points."""

    def width(self, n_columns: int) -> int:
        """The columns that it gives, from those that it takes."""


def column_label(column: int, names: Names) -> str:
    return f"column {column}" + (f" ({names[column]!r})" if names else "")


def _refusal(value: float, where: str) -> InputError:
    if math.isnan(value):
        return InputError(
            f"The input has a missing value (NaN) at {where}. Fill it in, or leave such rows out "
            "with --missing skip (missing='skip')."
        )
    if math.isinf(value):
        return InputError(f"The input has {value} at {where}. Replace or remove infinity.")
    return InputError(
        f"The value {value:.3g} at {where} is too large: its square would overflow. "
        f"Keep values within {LARGEST:g}."
    )


def _in_range(X: Array) -> bool:
    if float(np.vdot(X, X)) < LARGEST:  # which takes one look at the values, and not two
        return True
    return float(X.min(initial=0)) >= -LARGEST and float(X.max(initial=0)) <= LARGEST


def _checked(block: Block, names: Names, note: str = "") -> Block:
    if _in_range(X := block.rows):
        return block
    bad = ~(np.abs(X) <= min(LARGEST, float(np.finfo(X.dtype).max)))
    i, j = divmod(int(bad.argmax()), X.shape[1])
    raise _refusal(float(X[i, j]), f"row {block.positions[i]}, {column_label(j, names)}{note}")


class CheckValues(NamedTuple):
    """Refuses what cannot be measured. Only this step may leave rows out."""

    skip_missing: bool

    def apply(self, block: Block, names: Names) -> Block:
        if _in_range(block.rows):
            return block
        if self.skip_missing:
            kept = np.flatnonzero(~np.isnan(block.rows).any(axis=1))
            block = block._replace(rows=block.rows.take(kept, axis=0), kept=kept)
        return _checked(block, names)

    def restore(self, points: Array) -> Array:
        return points

    def width(self, n_columns: int) -> int:
        return n_columns


class Rescale(NamedTuple):
    """Rows become ``(row - offsets) / factors``."""

    offsets: Array  # (columns,) float64
    factors: Array  # (columns,) float64

    def apply(self, block: Block, names: Names) -> Block:
        X = block.rows - self.offsets
        with np.errstate(over="ignore"):
            X /= self.factors
        return _checked(block._replace(rows=X), names, ", once scaled,")

    def restore(self, points: Array) -> Array:
        return np.asarray(points * self.factors + self.offsets)

    def width(self, n_columns: int) -> int:
        return n_columns


class UnitLength(NamedTuple):
    """The lengths are lost, so there is no way back through this step."""

    def apply(self, block: Block, names: Names) -> Block:
        from .._kernels.rows import distances_to

        X = np.asarray(block.rows, np.float64)
        norms = distances_to(X, np.zeros(X.shape[1]))
        return block._replace(rows=X / np.where(norms > 0.0, norms, 1.0)[:, None])

    def restore(self, points: Array) -> Array:
        return points

    def width(self, n_columns: int) -> int:
        return n_columns


class OnGlobe(NamedTuple):
    """Points on the unit sphere. A chord grows with its arc, so the nearest are the same."""

    def apply(self, block: Block, names: Names) -> Block:
        degrees = np.asarray(block.rows, np.float64)
        if (bad := np.abs(degrees) > (90.0, 360.0)).any():
            i, j = divmod(int(bad.argmax()), 2)
            raise InputError(
                f"The value {degrees[i, j]:g} at row {block.positions[i]}, "
                f"{column_label(j, names)} is no {('latitude', 'longitude')[j]}. "
                "metric='haversine' takes latitude, then longitude, in degrees (--columns lat,lon)."
            )
        latitude, longitude = np.radians(degrees.T, order="C")
        across = np.cos(latitude)
        points = [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
        return block._replace(rows=np.column_stack(points))

    def restore(self, points: Array) -> Array:
        x, y, z = points.T
        return np.degrees(np.column_stack([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]))

    def width(self, n_columns: int) -> int:
        return 3


STEPS: dict[str, Any] = {
    "check": CheckValues,
    "scaler": Rescale,
    "unit": UnitLength,
    "globe": OnGlobe,
}
"""By the names under which a result stores them."""


class Transform(NamedTuple):
    """What turns a block of the input into the rows that are clustered."""

    n_columns: int  # of the input
    feature_names: Names
    steps: tuple[Step, ...]

    @classmethod
    def of(cls, settings: BallSettings, n_columns: int, names: Names) -> Transform:
        """The steps that the settings ask for. Those that learn from the rows have yet to."""
        steps: list[Step] = [CheckValues(settings.missing == "skip")]
        if settings.scale not in (None, "unit"):
            steps.append(Rescale(np.zeros(n_columns), np.ones(n_columns)))
        if settings.scale == "unit" or settings.metric == "cosine":
            steps.append(UnitLength())
        if settings.metric == "haversine":
            settings.check_coordinates(n_columns, names)
            steps.append(OnGlobe())
        return cls(n_columns, names, tuple(steps))

    def __call__(self, X: Array, start: int) -> Block:
        """``X`` holds the input's rows from ``start`` on."""
        block = Block(start, start + len(X), X)
        for step in self.steps:
            block = step.apply(block, self.feature_names)
        return block

    def has(self, kind: type) -> bool:
        return any(isinstance(step, kind) for step in self.steps)

    def before(self, kind: type) -> Transform:
        """What gives such a step the rows that it takes, and learns from."""
        return self._replace(steps=self.steps[: list(map(type, self.steps)).index(kind)])

    def with_step(self, new: Step) -> Transform:
        """In place of the one of its kind."""
        return self._replace(steps=tuple(new if type(s) is type(new) else s for s in self.steps))

    @property
    def width(self) -> int:
        """The columns of the rows that it gives."""
        width = self.n_columns
        for step in self.steps:
            width = step.width(width)
        return width

    def dtype(self, given: np.dtype[Any]) -> np.dtype[Any]:
        """Steps work in float64, so that the stored type of equal values makes no difference."""
        return np.dtype(np.float64) if self.changes_rows else given

    @property
    def changes_rows(self) -> bool:
        return not all(isinstance(step, CheckValues) for step in self.steps)

    @property
    def gives_unit_rows(self) -> bool:
        return self.has(UnitLength)

    @property
    def on_globe(self) -> bool:
        return self.has(OnGlobe)

    @property
    def scaling(self) -> Rescale:
        """Its own, or one that changes nothing."""
        same = Rescale(np.zeros(self.n_columns), np.ones(self.n_columns))
        return next((step for step in self.steps if isinstance(step, Rescale)), same)

    @property
    def factors(self) -> Array:
        return self.scaling.factors

    def restore(self, points: Array) -> Array:
        """In the input's own columns and units, as far as the lengths of rows allow."""
        for step in reversed(self.steps):
            if isinstance(step, UnitLength):
                break
            points = step.restore(points)
        return points
