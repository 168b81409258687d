"""The row transform: a list of steps, learned once and stored with the model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._base.csr import MOST_DENSE_COLUMNS, dense
from .._base.errors import ParameterError
from .._base.settings import BallSettings
from .._base.types import CATEGORY, DATE, Array
from .counts import COMPONENTS, AsSparse, Counting, Weigh
from .projection import Axes, Project
from .scaling import Scaling
from .steps import Block, CheckValues, Names, OnGlobe, Rescale, UnitLength
from .table import Encode, Fill, Filling, Tabulating

T = TypeVar("T")

_CHECKS = CheckValues | Filling | Fill  # which leave the values that there are alone
_SLAB_VALUES = 2**22

STEPS: dict[str, Any] = {
    "check": CheckValues,
    "fill": Fill,
    "encoding": Encode,
    "scaler": Rescale,
    "unit": UnitLength,
    "globe": OnGlobe,
    "sparse": AsSparse,
    "weighing": Weigh,
    "projection": Project,
}
"""By the names under which a result stores them."""


def _stays_sparse(settings: BallSettings, n_columns: int) -> bool:
    """Rows no wider than their projection would be are made dense, as are those to be scaled."""
    if settings.prepare is None and settings.scale in (None, "unit"):
        return n_columns > COMPONENTS["plain"] and settings.metric != "haversine"
    if n_columns > MOST_DENSE_COLUMNS:
        raise ParameterError(
            f"Scaling the columns of sparse rows would make them dense, for which the limit is "
            f"{MOST_DENSE_COLUMNS:,} columns; got {n_columns:,}. Leave out --scale and --prepare "
            "table, or use --prepare text or --prepare cells."
        )
    return False


def _through(steps: Iterable[Any], method: str, value: T) -> T:
    for step in steps:
        value = getattr(step, method)(value) if hasattr(step, method) else value
    return value


class Transform(NamedTuple):
    """What turns a block of the input into the rows that are clustered."""

    n_columns: int  # of the input
    feature_names: Names
    steps: tuple[Any, ...]  # each a `Step` or, until a fit has seen the rows, a `Learner`

    @classmethod
    def of(
        cls, settings: BallSettings, n_columns: int, names: Names, sparse: bool = False
    ) -> Transform:
        """The steps that the settings ask for, of rows that are ``sparse`` or not."""
        steps: list[Any] = [CheckValues(settings.missing == "skip")]
        if settings.prepare == "table":
            steps = (
                [*steps, Tabulating(False)] if settings.missing == "skip" else [Tabulating(True)]
            )
        elif settings.missing == "impute":
            steps.insert(0, Filling())
        is_unit = settings.scale == "unit" or settings.metric == "cosine"
        if settings.takes_counts or (sparse and _stays_sparse(settings, n_columns)):
            unit = is_unit or settings.prepare == "text"
            kind = settings.prepare or ("unit" if unit else "plain")
            steps = [AsSparse(), *steps, Counting(kind, settings.n_components, names)]
            return cls(n_columns, names, (*steps, *[UnitLength()] * unit))
        if settings.scale is not None and settings.scale != "unit":
            steps.append(Scaling(settings.scale))
        if is_unit:
            steps.append(UnitLength())
        if settings.metric == "haversine":
            settings.check_coordinates(n_columns, names)
            steps.append(OnGlobe())
        if settings.n_components is not None:
            steps.append(Axes(settings.n_components))
        return cls(n_columns, names, tuple(steps))

    def __call__(self, X: Array, start: int) -> Block:
        """``X`` holds the input's rows from ``start`` on."""
        return self.apply(Block(start, start + X.shape[0], X))

    def apply(self, block: Block) -> Block:
        if self.steps and not self.takes_sparse:
            block = block._replace(rows=dense(block.rows))
        for step in self.steps:
            block = step.apply(block, self.feature_names)
        return block

    def has(self, *kinds: type) -> bool:
        return any(isinstance(step, kinds) for step in self.steps)

    def with_step(self, new: Any, old: type | None = None) -> Transform:
        """In place of the one of its kind, or of the kind ``old``."""
        kind = old or type(new)
        return self._replace(steps=tuple(new if type(s) is kind else s for s in self.steps))

    def with_missing(self, rule: str) -> Transform:
        """With another rule for missing values than it was learned with, but for "impute"."""
        steps = (step for step in self.with_step(CheckValues(rule == "skip")).steps)
        return self._replace(steps=tuple(step for step in steps if not isinstance(step, Fill)))

    @property
    def encoding(self) -> Encode | None:
        return next((step for step in self.steps if isinstance(step, Encode)), None)

    def kind_shown(self, place: int) -> str | None:
        """Whether a `shown` column is a date, or the share of a category. None for a number."""
        step = self.encoding
        if step is None:
            return None
        return DATE if step.is_date[place] else CATEGORY if step.is_share[place] else None

    @property
    def width(self) -> int:
        """The columns of the rows that it gives."""
        return _through(self.steps, "width", self.n_columns)

    def dtype(self, given: np.dtype[Any]) -> np.dtype[Any]:
        """Steps work in float64, so that the stored type of equal values makes no difference."""
        return np.dtype(np.float64) if self.changes_rows or self.has(Filling, Fill) else given

    @property
    def changes_rows(self) -> bool:
        return not all(isinstance(step, _CHECKS) for step in self.steps)

    @property
    def only_rescales(self) -> bool:
        """Whether each column that it gives is one of the input, in the units of `scaling`."""
        return all(isinstance(step, _CHECKS | Rescale) for step in self.steps)

    @property
    def keeps_columns(self) -> bool:
        """Whether the rows that it gives have the input's columns, in some units."""
        return all(isinstance(step, _CHECKS | Rescale | UnitLength) for step in self.steps)

    @property
    def projects(self) -> bool:
        return self.has(Counting, Axes, Project)

    @property
    def takes_sparse(self) -> bool:
        return self.has(AsSparse)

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

    @property
    def shown(self) -> Sequence[str | int]:
        """The columns that `restore` gives, by name or else by position in the input."""
        return _through(self.steps, "shown", self.feature_names or range(self.n_columns))

    @property
    def units(self) -> Array:
        """For each `shown` column, what a length of 1 among the prepared rows stands for."""
        if self.encoding is not None:
            return self.encoding.units
        scalings = (step.factors for step in self._reversible if isinstance(step, Rescale))
        return next(scalings, np.ones(len(self.shown)))

    @property
    def units_in_words(self) -> str:
        """What follows "means", if `restore` does not give them in the input's units."""
        kind = next((step.kind for step in self.steps if isinstance(step, Weigh)), None)
        words = {"text": ", as TF-IDF weights", "cells": ", as log-normalised expression"}
        return words.get(str(kind), ", of the rows scaled to unit length" * self.gives_unit_rows)

    @property
    def _reversible(self) -> list[Any]:
        """The units of the columns mean nothing to rows that have lost their lengths."""
        return [s for s in self.steps if not (self.gives_unit_rows and isinstance(s, Rescale))]

    def restore(self, points: Array) -> Array:
        """In the `shown` columns and their units, as far as the lengths of rows allow."""
        return _through(reversed(self._reversible), "restore", points)

    def _slabs(self, points: Array) -> list[Array]:
        return np.array_split(points, len(points) * len(self.shown) // _SLAB_VALUES + 1)

    def restore_some(self, points: Array, places: Sequence[int]) -> Array:
        """Of the `shown` columns, which may be many, those at these places."""
        return np.concatenate([self.restore(part)[:, places] for part in self._slabs(points)])

    def adopt(self, points: Array, other: Transform) -> Array:
        """Points of another fit of the same columns, as this transform would have given them."""
        places = {column: k for k, column in enumerate(other.shown)}
        found = np.array([places.get(column, -1) for column in self.shown])
        if len(found) == self.n_columns == len(places):  # one of them may have no names
            found = np.arange(len(found)) if (found < 0).all() else found
        usual = self.restore(np.zeros((1, self.width)))
        placed = []
        for part in max(self._slabs(points), other._slabs(points), key=len):
            restored = np.where(found >= 0, other.restore(part)[:, found], usual)
            placed.append(_through(self._reversible, "place", restored))
        return np.ascontiguousarray(np.concatenate(placed))
