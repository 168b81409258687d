"""What a step of the transform is, and the plainest ones.

A step is a named tuple of what it has learned. Opening a result reads this package, so a step
imports its kernels when it is applied.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from .._base.errors import InputError
from .._base.types import Array

LARGEST = 1e150  # squares, and sums of a million of them, stay finite

Names: TypeAlias = tuple[str, ...] | None


class Block(NamedTuple):
    """Consecutive rows of the input."""

    start: int
    stop: int
    rows: Array  # without the skipped ones
    kept: Array | None = None  # where those stood in the block, if any was skipped
    weights: Array | None = None  # of those rows, as they were given

    def only(self, chosen: Array) -> Block:
        """With the other rows skipped."""
        kept = chosen if self.kept is None else self.kept[chosen]
        weights = None if self.weights is None else self.weights[chosen]
        return self._replace(rows=self.rows[chosen], kept=kept, weights=weights)

    @property
    def n_skipped(self) -> int:
        return 0 if self.kept is None else self.stop - self.start - len(self.kept)

    @property
    def positions(self) -> Array:
        """The rows' positions in the input."""
        return np.arange(self.start, self.stop) if self.kept is None else self.start + self.kept


class Step(Protocol):
    """It needs only `apply`. It leaves out any other method that would change nothing."""

    def apply(self, block: Block, names: Names) -> Block:
        """It leaves the given rows as they are, and treats each by itself."""

    def restore(self, points: Array) -> Array:
        """The way back, for centres and other points."""

    def place(self, points: Array) -> Array:
        """The inverse of `restore`."""

    def width(self, n_columns: int) -> int:
        """The columns that it gives, from those that it takes."""

    def shown(self, columns: Sequence[str | int]) -> Sequence[str | int]:
        """The columns that `restore` gives, from those that it takes."""


class Learner(Protocol):
    """A named tuple that holds the place of steps until it has seen the rows, which is a pass."""

    def sample_rows(self, n_columns: int) -> int:
        """The most that it wants."""

    def gather(self, block: Block) -> Any:
        """None, or a named tuple whose ``merge(other)`` is exact, so that chunking cannot show."""

    def learn(self, stats: Any, sample: Array, names: Names) -> tuple[Any, ...]:
        """The steps, or further learners, that take its place."""

    def width(self, n_columns: int) -> int:
        """That of its steps. It may be a guess, as the job is planned again if that is wrong."""


def column_label(column: int, names: Names) -> str:
    return f"column {column}" + (f" ({names[column]!r})" if names else "")


def entry_label(block: Block, entry: int, names: Names) -> str:
    """``entry`` counts the stored values of a block, dense or sparse."""
    X: Any = block.rows
    if isinstance(X, np.ndarray):
        row, column = divmod(entry, X.shape[1])
    else:
        row, column = int(X.indptr.searchsorted(entry, "right")) - 1, int(X.indices[entry])
    return f"row {block.positions[row]}, {column_label(column, names)}"


def _stored(X: Any) -> Array:
    return X if isinstance(X, np.ndarray) else X.data


def _refusal(value: float, where: str) -> InputError:
    if math.isnan(value):
        return InputError(
            f"The input has a missing value (NaN) at {where}. Fill such cells with --missing "
            "impute, or leave their rows out with --missing skip "
            "(in Python, as in GBClustering(balls=GranularBalls(missing='skip')))."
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
    if _in_range(X := _stored(block.rows)):
        return block
    bad = ~(np.abs(X) <= min(LARGEST, float(np.finfo(X.dtype).max)))
    entry = int(bad.argmax())
    raise _refusal(float(X.flat[entry]), entry_label(block, entry, names) + note)


class CheckValues(NamedTuple):
    """Refuses what cannot be measured. Only this step may leave rows out."""

    skip_missing: bool

    def apply(self, block: Block, names: Names) -> Block:
        X: Any = block.rows
        if _in_range(_stored(X)):
            return block
        if self.skip_missing:
            gaps = np.isnan(X).any(axis=1) if X is _stored(X) else X.row_sums(np.isnan(X.data))
            block = block.only(np.flatnonzero(gaps == 0))
        return _checked(block, names)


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

    def place(self, points: Array) -> Array:
        return np.asarray((points - self.offsets) / self.factors)


class UnitLength(NamedTuple):
    """The lengths are lost, so there is no way back through this step."""

    def apply(self, block: Block, names: Names) -> Block:
        from .._kernels.rows import distances_to

        X = np.asarray(block.rows, np.float64)
        norms = distances_to(X, np.zeros(X.shape[1]))
        return block._replace(rows=X / np.where(norms > 0.0, norms, 1.0)[:, None])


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

    def place(self, points: Array) -> Array:
        return self.apply(Block(0, len(points), points), None).rows

    def width(self, n_columns: int) -> int:
        return 3
