"""The user's own texts and columns at the sampled rows, and what they are like in each group."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import sparse

from .._base.csr import dense
from .._base.errors import InputError, ParameterError
from .._base.parallel import ranges, thread_map
from .._base.stats import group_medians
from .._base.text import printable
from .._base.types import CATEGORY, Array
from .._pipeline.guard import GuardedInput
from .._transform.table import as_dates
from .row_sample import RowSample

LONGEST_TEXT = 1000  # characters; the rest of a text is not read for keywords

_PIECE_ROWS = 2**16
_MOST_CODES = 20  # whole numbers with more values than this are measurements
_MOST_NAMES = 100  # a longer list holds values
_NUMBER = r"[+-]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?"
_MISSING = ("", "na", "n/a", "nan", "null", "none")


class UserColumn(NamedTuple):
    """An entry for each sampled row. Those of a category are positions in ``categories``, or -1."""

    name: str
    values: Array
    categories: list[Any] | None = None

    def medians(self, sample: RowSample, groups: Array, count: int) -> pd.Series:
        """For ``count`` groups of balls. One without values gets a missing one."""
        known = np.flatnonzero(pd.notna(self.values) & (sample.weights > 0))
        known = known[np.argsort(self.values[known], kind="stable")]
        present, members = np.unique(groups[sample.balls[known]], return_inverse=True)
        values, ranks, weights = self.values[known], np.arange(len(known)), sample.weights[known]
        low, high = (values[s * group_medians(s * ranks, weights, members)] for s in (1, -1))
        with np.errstate(invalid="ignore"):
            middles = np.where(low == high, low, low + (high - low) / 2)
        return pd.Series(middles, present).reindex(range(count))

    def counts(self, sample: RowSample, groups: Array, count: int) -> sparse.csr_array:
        """The estimated rows of each group of balls in each category."""
        known = (self.values >= 0) & (sample.weights > 0)
        places = groups[sample.balls[known]], self.values[known]
        shape = count, max(len(self.categories or ()), 1)
        return sparse.csr_array((sample.weights[known], places), shape)


class Annotated(NamedTuple):
    """A sample of the rows, with what the user knows about them."""

    sample: RowSample
    texts: list[str] | None
    columns: list[UserColumn]


def _is_name(value: Any) -> bool:
    return isinstance(value, str | Integral) and not isinstance(value, bool)


def _pieces(values: Any, argument: str) -> Iterator[Any]:
    if not hasattr(values, "__getitem__") or isinstance(values, bytes | Mapping | np.generic):
        raise ParameterError(
            f"{argument} takes the name of a column of the input, or a value for each row; "
            f"got a {type(values).__name__}."
        )
    if getattr(values, "ndim", 1) != 1:
        raise ParameterError(
            f"{argument} needs one value for each row, along one dimension; got {values.ndim}. "
            "Flatten it in the order of the rows, or give its name in the input."
        )
    if hasattr(values, "to_delayed"):
        return (part.compute() for part in values.to_delayed())
    length = values.shape[0] if hasattr(values, "shape") else len(values)
    sliced = getattr(values, "iloc", values)
    return (sliced[start:stop] for start, stop in ranges(0, length, _PIECE_ROWS))


def _at(piece: Any, places: Array) -> pd.Series:
    piece = piece.to_arrow() if hasattr(piece, "to_arrow") else piece  # Polars
    if isinstance(piece, pa.Array | pa.ChunkedArray):
        return piece.take(places).to_pandas()
    if isinstance(piece, list | tuple | range):
        return pd.Series([piece[place] for place in places.tolist()], dtype=object)
    if isinstance(piece, pd.Series | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(piece.take(places))
    taken = np.asanyarray(piece)[places]
    is_plain = taken.dtype.kind in "biufmM"
    return pd.Series(taken.astype(taken.dtype.newbyteorder("=") if is_plain else object))


def _short(value: Any) -> Any:
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    if not pd.api.types.is_scalar(value):
        raise ParameterError(
            f"Each row needs a single value, such as a text or a number; got {printable(value, 60)}"
        )
    return value[:LONGEST_TEXT] if isinstance(value, str) else value


def _shortened(part: pd.Series) -> pd.Series:
    return pd.Series(list(map(_short, part.tolist())), dtype=object)


def _picked(
    runs: list[tuple[int, Iterator[Any]]], rows: Array, n_rows: int, what: str
) -> pd.Series:
    """Each run has its first row and its pieces, of which only one is held at a time."""

    def pick(run: tuple[int, Iterator[Any]]) -> tuple[list[pd.Series], int, bool]:
        (start, pieces), parts, is_category = run, [], False
        for piece in pieces:
            stop = start + len(piece)
            if len(inside := rows[slice(*np.searchsorted(rows, [start, stop]))]):
                part = _at(piece, inside - start)
                is_category = isinstance(part.dtype, pd.CategoricalDtype)
                parts.append(part if part.dtype.kind in "biufmM" else _shortened(part))
            start = stop
        return parts, start, is_category

    found, stops, are_categories = zip(*thread_map(pick, runs), strict=True)
    if stops[-1] != n_rows:
        raise InputError(
            f"{what} has {stops[-1]:,} values, but {n_rows:,} rows were clustered. "
            "Give one for each row, in the order of the input."
        )
    parts = [part for own in found for part in own]
    values = pd.concat(parts or [pd.Series(dtype=object)], ignore_index=True).infer_objects()
    return values.astype("category") if any(are_categories) else values


def _numbers_in_text(values: pd.Series) -> pd.Series:
    """A text file has no types. Codes with leading zeros stay text."""
    if pd.api.types.infer_dtype(values) != "string":
        return values
    cells = values.str.strip()
    cells = cells.mask(cells.str.lower().isin(_MISSING))
    is_number = cells.notna().any() and cells.dropna().str.fullmatch(_NUMBER).all()
    return pd.to_numeric(cells) if is_number else values.mask(values == "")


def _coded(name: str, values: pd.Series) -> UserColumn:
    if (kind := pd.api.types.infer_dtype(values)) in ("decimal", "mixed-integer-float"):
        values = values.astype(float)
    elif kind in ("date", "datetime"):
        values = pd.to_datetime(values, utc=True)
    if values.dtype.kind in "mM":  # with a time zone, in UTC
        return UserColumn(name, values.to_numpy(f"{values.dtype.kind}8[us]"))
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(float, na_value=np.nan)
        distinct = np.unique(numbers[~np.isnan(numbers)])
        if len(distinct) > _MOST_CODES or (np.abs(distinct) > 2**62).any() or (distinct % 1).any():
            return UserColumn(name, numbers)
        values = values.astype("Int64")
    codes, categories = pd.factorize(values)
    return UserColumn(name, codes, categories.tolist())


def _named(by: Any, n_rows: int, argument: str) -> list[tuple[Any, Any]]:
    """Pairs of a title, or None, and a name or values."""
    if isinstance(by, Mapping):
        return list(by.items())
    if hasattr(by, "columns"):
        return [(name, by[name]) for name in getattr(by, "column_names", by.columns)]
    is_list = isinstance(by, list | tuple)
    if is_list and len(by) != n_rows and len(by) <= _MOST_NAMES:
        return [pair for each in by for pair in _named(each, n_rows, argument)]
    if _is_name(by):
        return [(None, by)]
    name = getattr(by, "name", None)  # that of a Dask array is a hash
    return [(name if name and not hasattr(by, "blocks") else argument, by)]


class UserValues:
    """Reads ``text``, ``by`` and ``color``: names of input columns, or values in input order."""

    def __init__(self, sample: RowSample, n_rows: int, find: Callable[[], GuardedInput]) -> None:
        self._sample, self._n_rows, self._find = sample, n_rows, find
        self._data: GuardedInput | None = None

    def _input(self, name: Any, argument: str) -> GuardedInput:
        try:
            self._data = self._data or self._find()
        except InputError as error:
            cause = re.split(r": pass them|\. If the same|\. Give the same", str(error))[0]
            raise InputError(
                f"Cannot read the column {name!r}. {cause.rstrip('.')}. Give {argument} the values "
                "themselves, in the order in which the rows were fitted."
            ) from error
        return self._data

    def _read(self, given: Any, argument: str) -> tuple[str, pd.Series]:
        rows = self._sample.rows
        if not _is_name(given):
            return argument, _picked([(0, _pieces(given, argument))], rows, self._n_rows, argument)
        data = self._input(given, argument)
        features = data.input.feature_names or ()
        runs: list[tuple[int, Iterator[Any]]]
        place = features.index(given) if given in features else -1
        if place >= 0 and (kind := data.input.legend().kinds.get(place)) != CATEGORY:
            # As the fit read it, with its decimal mark and its missing values.
            pieces = (dense(X[:, [place]])[:, 0] for X in data.source().blocks())
            runs = [(0, map(as_dates, pieces) if kind else pieces)]
        else:
            runs = data.input.id_runs(given)
        values = _picked(runs, rows, self._n_rows, f"The column {given!r}")
        data.check()
        return str(given).removeprefix("obs/"), values

    def texts(self, text: Any) -> list[str]:
        values = self._read(text, "text")[1].astype(object)
        return [str(value) for value in values.where(values.notna(), "")]

    def columns(self, by: Any, argument: str) -> list[UserColumn]:
        found = []
        for title, given in _named(by, self._n_rows, argument):
            name, values = self._read(given, argument)
            values = _numbers_in_text(values) if _is_name(given) else values
            found.append(_coded(name if title is None else str(title), values))
        return found

    def annotated(self, text: Any, by: Any, argument: str = "by") -> Annotated:
        texts = None if text is None else self.texts(text)
        return Annotated(self._sample, texts, [] if by is None else self.columns(by, argument))
