"""The one way in which a changed input is noticed."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import dask

from .._base.errors import InputError
from .._inputs import Input, Source
from .._storage.folder import Folder
from .._storage.temporary import TemporaryFolder
from .copying import staging_in

_SINCE_READ = "has changed since it was read. Fit or predict again."


def _check(opened: Input | None, fingerprint: str | None, copy: TemporaryFolder | None) -> None:
    """``copy`` is passed only so that a lazy result keeps the copy that it reads alive."""
    if opened is not None:
        opened.check_unchanged(fingerprint, _SINCE_READ)


def _beside(staging: Callable[[], Folder]) -> Folder:
    return staging() / "weights"


def _weighted(rows: Source, column: Source) -> Source:
    if column.n_rows != rows.n_rows:
        raise InputError(
            f"There are {column.n_rows:,} weights for {rows.n_rows:,} rows. Give sample_weight one "
            "number for each row, in the order of the rows."
        )
    overhead = rows.read_overhead + column.read_overhead + 24 * min(rows.block_rows, rows.n_rows)
    return replace(rows, weights=column, read_overhead=overhead)


class GuardedInput:
    """An open input, as it was when this was made.

    Files are known by their listing. A Dask collection has none, and checks each of its blocks
    against the one that was fitted.
    """

    def __init__(
        self, opened: Input, fingerprint: str | None = None, weights: Input | None = None
    ) -> None:
        self.input = opened
        self.weights = None if weights is None else GuardedInput(weights)
        self.fingerprint = fingerprint or opened.fingerprint()
        self._copy: TemporaryFolder | None = None
        self._source: Source | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_copy": None, "_source": None}

    def has_changed(self) -> bool:
        return self.input.fingerprint() != self.fingerprint

    def check(self) -> None:
        self.input.check_unchanged(self.fingerprint, _SINCE_READ)

    def lazy_check(self) -> Any:
        opened = self.input if self.fingerprint else None
        key = f"gbdask-check-{uuid.uuid4().hex}"
        return dask.delayed(_check)(opened, self.fingerprint, self._copy, dask_key_name=key)

    def source(self, staging: Callable[[], Folder] | None = None) -> Source:
        """A form with no random access is copied into ``staging()``, or else a temporary folder."""
        if self._source is None:
            self.check()
            if (folder := staging) is None:
                folder = self._copy = TemporaryFolder()
            self._source = self.input.rows(staging_in(folder))
        if self.weights is not None and self._source.weights is None:
            column = self.weights.source(staging and partial(_beside, staging))
            self._source = _weighted(self._source, column)
        return self._source

    def only(self, names: list[str]) -> GuardedInput:
        """The rows of some of its files, in which any weights are a column."""
        weights = self.weights.input.only(names) if self.weights else None
        return GuardedInput(self.input.only(names), weights=weights)

    @property
    def notices_changes(self) -> bool:
        return self.fingerprint is not None or self.input.on_dask

    def release(self) -> None:
        """Drop the copy of a Dask collection: lazy results are built on its own graph."""
        if self.weights is not None and self.weights.input.on_dask:
            self.weights.release()
            self._source = self._source and replace(self._source, weights=None)
        if self.input.on_dask and self._copy is not None:
            self._copy.remove()
            self._copy = self._source = None

    def to_dask(self) -> Any:
        return self.input.to_dask(None if self.input.on_dask else self.source())
