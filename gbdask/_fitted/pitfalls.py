"""Kinds of rows on which plain distances mislead, and what to do about each."""

from __future__ import annotations

import warnings

import numpy as np

from .._base.stats import drawn
from .._base.text import listed
from .._base.types import Array
from .._model import Model
from .._model.outputs import outputs_for
from .._transform.steps import column_label

_LEAST_ROWS, _MOST_ROWS = 200, 2000
_EMBEDDING_COLUMNS = 16
_UNEQUAL = 2.0  # the upper quartile of the rows' lengths over the lower
_LONG_TAIL = 10.0  # times as far above the median as below it; an exponential reaches 6 times
_MINOR = 0.1  # a share of the rows, or of the variance


def _long_tails(rows: Array, model: Model) -> str | None:
    values = model.transform.restore(rows)
    low, middle, high, higher, top = np.percentile(values, [1, 50, 90, 95, 99], axis=0)
    is_long = (low >= 0) & (middle > low) & (top - middle > _LONG_TAIL * (middle - low))
    is_long &= top - higher > high - middle  # and is no second group
    spreads = np.ptp(np.percentile(rows, [1, 99], axis=0), axis=0) ** 2
    if 2 * spreads[is_long].sum() <= spreads.sum():
        return None
    names = listed((column_label(int(k), model.feature_names) for k in np.flatnonzero(is_long)), 3)
    return (
        f"A few large values decide the distances, as the tail is long in {names}. "
        "Use --prepare table (prepare='table'), which shortens tails, or cluster the logarithms of "
        "amounts and counts (numpy.log1p)."
    )


def _unequal_lengths(rows: Array, model: Model) -> str | None:
    if model.transform.changes_rows or rows.shape[1] < _EMBEDDING_COLUMNS:
        return None
    lengths = np.linalg.norm(rows, axis=1)
    low, middle, high = np.percentile(lengths, [25, 50, 75])
    # Rows that all point one way differ in their place, and not just in their length.
    if not high > _UNEQUAL * low > 0.0 or 2 * np.linalg.norm(np.median(rows, axis=0)) > middle:
        return None
    return (
        f"The rows differ much in length (a quarter are over {high / low:.1f} times as long as "
        "another quarter), and that sways the clusters. If only their directions matter, as for "
        "embeddings, use --metric cosine (metric='cosine')."
    )


def _deciding_flag(rows: Array, model: Model) -> str | None:
    """One that no cluster mixes, although its two sides are alike in the other columns."""
    is_high = rows == rows.max(axis=0)
    is_flag = (is_high | (rows == rows.min(axis=0))).all(axis=0)
    flags = np.flatnonzero(is_flag & (np.abs(is_high.mean(axis=0) - 0.5) < 0.5 - _MINOR))
    if not len(flags) or is_flag.all():
        return None
    assert model.clustering is not None
    labels, others = (
        model.clustering.labels[outputs_for(model, rows, "ball_ids")[0]],
        rows[:, ~is_flag],
    )
    for column in flags.tolist():
        side = is_high[:, column]
        mixed = np.minimum(np.bincount(labels, side), np.bincount(labels, ~side)).sum() / len(rows)
        shift = others[side].mean(axis=0) - others[~side].mean(axis=0)
        if mixed < _MINOR**2 and side.var() * (shift @ shift) < _MINOR * others.var(axis=0).sum():
            return (
                f"The clusters follow {column_label(column, model.feature_names)}, which has two "
                "values: none holds both. Unless you want that, use --prepare table "
                "(prepare='table'), or leave it out with --drop-columns (drop_columns= in "
                "open_input)."
            )
    return None


def warn_of_pitfalls(model: Model) -> None:
    """Judged on the model's sample, once it has been clustered."""
    transform, rows = model.transform, drawn(model.sample, _MOST_ROWS).astype(np.float64)
    if len(rows) < _LEAST_ROWS or not transform.only_rescales:
        return
    with np.errstate(over="ignore", invalid="ignore"):
        skew = _long_tails(rows, model) or _unequal_lengths(rows, model)
        found = skew, _deciding_flag(rows, model)
    for words in filter(None, found):
        warnings.warn(words, stacklevel=2)
