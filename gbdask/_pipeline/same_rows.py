"""Whether rows that have no fingerprint to go by, or have moved, are a model's training rows."""

from __future__ import annotations

import numpy as np

from .._errors import InputError
from .._inputs import Source
from .._types import Array, Model
from .partitions import preparation_of

_ENOUGH = 4  # sampled rows found again


def check_shape(source: Source, n_rows: int, n_columns: int) -> None:
    if (source.n_rows, source.n_columns) != (n_rows, n_columns):
        raise InputError(
            f"The input has {source.n_rows:,} x {source.n_columns:,} values, so it does not hold "
            f"the rows that were fitted, {n_rows:,} x {n_columns:,}. Give the same rows."
        )


def _keys(rows: Array) -> Array:
    rows = np.ascontiguousarray(rows, np.float64) + 0.0
    return rows.view(f"V{rows.shape[1] * 8}").ravel()


def _found_in_order(wanted: Array, rows: Array) -> int:
    """How many of the first wanted rows occur among ``rows``, one after another."""
    rows = rows[np.isin(rows[:, 0], wanted[:, 0])]
    found, keys = 0, _keys(wanted).tolist()
    for key in _keys(rows).tolist():
        found += found < len(keys) and key == keys[found]
    return found


def check_same_rows(model: Model, source: Source, throughout: bool = False) -> None:
    """The model's sample is spread evenly over the rows, so their first blocks may be enough."""
    check_shape(source, model.n_rows, model.n_features)
    sample, preparation, found, read = model.sample, preparation_of(model), 0, 0
    for (start, stop), X in zip(source.ranges(), source.blocks(), strict=True):
        rows = preparation.apply(X, start)[0]
        found += _found_in_order(sample[found:], rows)
        read += len(rows)
        due = len(sample) * read // (2 * model.tree.sizes[0]) - _ENOUGH
        if found < (len(sample) if stop == source.n_rows else due):
            raise InputError(
                "This input does not hold the rows that were fitted: it is not what it was when "
                "the tree was grown. Give the same rows, in the same order."
            )
        if due >= _ENOUGH and not throughout:
            return
