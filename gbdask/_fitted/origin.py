"""The input that a model was fitted on, and finding it again."""

from __future__ import annotations

import contextlib
import os
import warnings
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._inputs import Input, open_for_model, reopen
from .._inputs.row_grid import RowGrid
from .._inputs.weights import WEIGHTS, StoredWeights, open_values, open_weights
from .._model import Model
from .._pipeline.guard import GuardedInput
from .._storage.secrets import StorageOptions
from .._storage.stored import StoredResult

_REMEDY = "If the same rows, in the same order, are anywhere else, give them with --input"


def _nothing() -> None:
    return None


def _weakly(given: Any) -> Callable[[], Any]:
    """An open input may be dropped while the array within it lives on."""
    references = []
    for data in (given, given._given) if isinstance(given, Input) else (given,):
        with contextlib.suppress(TypeError):
            references.append(weakref.ref(data))
    return lambda: next((data for each in references if (data := each()) is not None), None)


@dataclass
class Origin:
    description: dict[str, Any]
    fingerprint: str | None
    storage: StorageOptions = field(default_factory=StorageOptions)
    held: GuardedInput | None = None  # an input that is not in memory, once it has been opened
    in_memory: Callable[[], Any] = _nothing  # gives one that is, without keeping it alive
    row_grid: RowGrid | None = None
    opener: Callable[[], Input] | None = None  # for one that its description cannot lead to
    weights: GuardedInput | None = None  # which are kept even if they are in memory

    @classmethod
    def of(cls, data: GuardedInput, given: Any = None) -> Origin:
        """``given`` is the user's own object."""
        origin = cls(data.input.describe(), data.fingerprint, weights=data.weights)
        if data.input.in_memory:
            return replace(origin, in_memory=_weakly(given), row_grid=data.input.grid())
        return replace(origin, held=data)

    @classmethod
    def of_result(cls, result: StoredResult, storage: StorageOptions) -> Origin:
        made, rows = result.provenance, result.rows
        weights = GuardedInput(StoredWeights(rows)) if WEIGHTS in rows.names else None
        return cls(made["input"], made["fingerprint"], storage, weights=weights)

    def plain(self) -> dict[str, Any]:
        """For a pickle. It holds the open input only if the description cannot lead back to it."""
        location = self.description["location"]
        is_local_file = location and self.fingerprint and "://" not in location
        reopens = is_local_file and self.description["format"] != "memory-mapped array"
        weights: Any = self.weights and self.weights.input
        if self.weights and weights.in_memory:
            weights = np.concatenate(list(self.weights.source().blocks()))
        elif reopens and "weights" in self.description["options"]:
            weights = None
        return {
            "weights": weights,
            "description": self.description,
            "fingerprint": self.fingerprint,
            "storage": self.storage.by_scheme,
            "input": None if reopens or self.held is None else self.held.input,
            "row_grid": self.row_grid,
            "opener": self.opener,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Origin:
        fingerprint, opened = plain["fingerprint"], plain["input"]
        held = None if opened is None else GuardedInput(opened, fingerprint)
        origin = cls(plain["description"], fingerprint, StorageOptions(plain["storage"]), held)
        if (weights := plain.get("weights")) is not None:
            origin.weights = GuardedInput(open_values(weights))
        return replace(origin, row_grid=plain["row_grid"], opener=plain["opener"])

    def open_like(self, model: Model, X: Any, owner: str = "the model", **reading: Any) -> Input:
        """Open any rows as the training rows were opened, and check their columns."""
        opened = open_for_model(
            X,
            model.feature_names,
            model.n_features,
            fitted=self.description,
            owner=owner,
            storage_options=self.storage.of(os.fspath(X))
            if isinstance(X, str | os.PathLike)
            else None,
            **reading,
        )
        return opened.allowing_missing(model.settings.missing != "error")

    def reopen(self, moved_to: str | None = None, encoding: str | None = None) -> GuardedInput:
        """Open the files where they were, if they are unchanged, or where they now are."""
        description = self.description
        if encoding is not None:
            description = description | {"options": description["options"] | {"encoding": encoding}}
        if moved_to is not None:
            moved = description | {"location": moved_to}
            return GuardedInput(reopen(moved, self.storage.of(moved_to)))
        location = description["location"]
        try:
            data = GuardedInput(reopen(description, self.storage.of(location)))
        except InputError as error:
            raise InputError(f"This needs the result's input. {error} {_REMEDY}.") from error
        if self.fingerprint not in (None, data.fingerprint):
            raise InputError(
                f"This needs the result's input, but {location} has changed since the result was "
                f"made. {_REMEDY} (X= for an estimator)."
            )
        return data

    def for_ids(self, result: StoredResult, moved_to: str | None, encoding: str | None) -> Input:
        data = self.reopen(moved_to, encoding)
        if moved_to is not None and not (self.fingerprint and data.fingerprint == self.fingerprint):
            from .._pipeline.same_rows import check_order  # which imports the compiler

            check_order(result, data.input)
        return data.input

    def find(self, model: Model) -> GuardedInput:
        """The training input, with its weights. Raises `InputError` if it is gone or changed."""
        return self.with_weights(self._find(model))

    def with_weights(self, data: GuardedInput) -> GuardedInput:
        """Give them to the training rows. A pickle leaves a file's column to be opened again."""
        name = None if self.weights else self.description["options"].get("weights")
        if column := open_weights(data.input, name):
            self.weights = GuardedInput(column)
        data.weights = self.weights
        return data

    def _find(self, model: Model) -> GuardedInput:
        if self.held is None and self.opener is not None:
            self.held = GuardedInput(self.opener(), self.fingerprint)
        if self.held is not None:
            self.held.check()
            return self.held
        if (X := self.in_memory()) is not None:
            return GuardedInput(self.open_like(model, X))
        if self.description["location"] is None:
            raise InputError("The training rows are gone: pass them as X, or with --input.")
        self.held = self.reopen()
        return self.held

    def release(self) -> None:
        if self.held is not None:
            self.held.release()

    def grid(self, moved_to: str | None = None) -> RowGrid | None:
        """The input's dimensions, with its coordinates if it can still be opened."""
        if moved_to is not None:
            moved = self.reopen(moved_to).input
            old, new = (d.get("dimensions", {}) for d in (self.description, moved.describe()))
            if old and list(old.items()) != list(new.items()):
                raise InputError(
                    f"The rows of {moved_to} lie along {new or 'one dimension'}, not {old}. "
                    "Give the same rows, in the same order."
                )
            return moved.grid()
        if self.row_grid is not None or "dimensions" not in self.description:
            return self.held.input.grid() if self.held else self.row_grid
        try:
            return (self.held or self.reopen()).input.grid()
        except InputError as error:
            warnings.warn(f"The map has no coordinates. {error}", stacklevel=4)
            return RowGrid(self.description["dimensions"])
