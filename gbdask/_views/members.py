"""The input rows of one ball or cluster, as a lazy data frame."""

from __future__ import annotations

import uuid
from collections.abc import Callable
from dataclasses import dataclass

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

from .._inputs import Reader, Source
from .._storage.rows import RowArrays
from .._types import Array


@dataclass(frozen=True)
class _Picker:
    stored: RowArrays
    name: str
    value: int
    empty: pd.DataFrame

    def pick(self, reader: Reader, start: int, stop: int, checked: None) -> pd.DataFrame:
        """A block without such rows is not read."""
        rows = start + np.flatnonzero(self.stored.read(self.name, start, stop) == self.value)
        if not len(rows):
            return self.empty.copy()
        values = reader.read(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
        return _frame(values, rows, self.empty.columns)


def _frame(values: Array, rows: Array, columns: pd.Index | tuple[str, ...] | None) -> pd.DataFrame:
    return pd.DataFrame(values, pd.Index(rows, np.int64, name="row"), columns)


def member_rows(
    source: Source, check: Callable[[], None], stored: RowArrays, name: str, value: int
) -> dd.DataFrame:
    """The rows whose entry in the array ``name`` is ``value``. ``check`` runs before any read."""
    no_values = np.empty((0, source.n_columns), source.dtype)
    empty = _frame(no_values, np.empty(0), source.feature_names)
    run = uuid.uuid4().hex
    checked = dask.delayed(check)(dask_key_name=f"gbdask-check-{run}")
    pick = dask.delayed(_Picker(stored, name, value, empty).pick)
    spans = list(source.ranges())
    parts = [
        pick(dask.delayed(source.reader(*span), traverse=False), *span, checked) for span in spans
    ]
    divisions = (*(start for start, _ in spans), source.n_rows - 1)
    frame: dd.DataFrame = dd.from_delayed(parts, empty, divisions, verify_meta=False)
    return frame
