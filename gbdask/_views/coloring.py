"""A value for each ball, by which to colour the map."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base.errors import ParameterError
from .._base.text import printable
from .._base.types import DATE, Array
from .._model import Model
from .row_sample import RowSample
from .user_columns import UserColumn, UserValues

_MOST_CATEGORIES = 20
_TAIL = 0.01  # of the balls, at each end of a scale of colours


class Coloring(NamedTuple):
    name: str
    values: Array  # (balls,) numbers, or positions in ``categories``; NaN or -1 for none
    categories: list[str] | None = None
    times: Any = None  # the type of the dates or durations that the numbers count

    def limits(self) -> tuple[float, float]:
        known = self.values[np.isfinite(self.values)]
        if not len(known):
            return 0.0, 1.0
        low, high = np.quantile(known, [_TAIL, 1 - _TAIL], method="nearest")
        return (low, high) if low < high else (known.min(), known.max())

    def shades(self) -> Array:
        """From 0 to 1."""
        low, high = self.limits()
        return np.asarray(np.clip((self.values - low) / ((high - low) or 1.0), 0.0, 1.0))

    def restore(self, number: float) -> Any:
        return pd.Index(np.array([number]).astype(self.times))[0] if self.times else number


def of_feature(model: Model, column: Any) -> Coloring | None:
    """The balls' own centres, if they are the means of that column of the input."""
    names = model.transform.shown if model.feature_names else ()
    if column not in names or model.transform.gives_unit_rows:
        return None
    values = model.transform.restore_some(model.balls.centers, [names.index(column)])
    is_date = model.transform.kind_shown(names.index(column)) == DATE
    return Coloring(column, values[:, 0], None, np.dtype("M8[s]") if is_date else None)


def of_column(column: UserColumn, sample: RowSample, n_balls: int) -> Coloring:
    """Among each ball's sampled rows: the mean, or the commonest category."""
    if column.categories is None:
        known = pd.notna(column.values) & (sample.weights > 0)
        means = pd.Series(column.values[known].astype(float)).groupby(sample.balls[known]).mean()
        times = column.values.dtype if column.values.dtype.kind in "mM" else None
        return Coloring(column.name, means.reindex(range(n_balls)).to_numpy(), None, times)
    counts = column.counts(sample, np.arange(n_balls), n_balls)
    commonest = np.where(np.diff(counts.indptr) > 0, counts.argmax(axis=1), -1)
    totals = counts.sum(axis=0) * np.isin(np.arange(counts.shape[1]), commonest)
    most = np.argsort(-totals, kind="stable")[: min(np.count_nonzero(totals), _MOST_CATEGORIES)]
    values = column.categories
    kept = sorted(
        most, key=lambda i: (0, values[i]) if isinstance(values[i], int) else (1, str(values[i]))
    )
    places = np.full(counts.shape[1] + 1, -1)
    places[kept] = np.arange(len(kept))
    return Coloring(column.name, places[commonest], [printable(values[i], 40) for i in kept])


def coloring_by(model: Model, color: Any, values: Callable[[], UserValues]) -> Coloring:
    """``color`` is the name of a column of the input, or a value for each row."""
    if isinstance(color, str) and (coloring := of_feature(model, color)):
        return coloring
    sample, _, columns = values().annotated(None, color, "color")
    if len(columns) != 1:
        raise ParameterError(f"color takes one column; got {len(columns)}.")
    return of_column(columns[0], sample, len(model.balls.sizes))
