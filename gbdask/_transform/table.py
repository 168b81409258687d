"""Filling missing cells, and ``prepare="table"``: columns of any kind as comparable numbers."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.csr import dense
from .._base.errors import InputError
from .._base.stats import drawn, sample_rows, spacing
from .._base.text import listed
from .._base.types import CATEGORY, DATE, Array, Legend
from .steps import LARGEST, Block, CheckValues, Names, column_label

_NO_VALUE = -LARGEST  # which takes a missing cell past the check, for `Encode` to fill
_COMMON = 0.01  # of the rows, which a value must fill to get a column
_OFTEN_MISSING = 0.1  # then having no value is a value
_FEW_VALUES = 8  # numbers that take no more leave gaps, as categories do
_DEVIATION = 1.5  # a Gaussian's, in median deviations; a sharper bend would give it two peaks
_STRAIGHT = 1e6  # a bend so many ranges away is none
_LEAST_SAY = 1e-3  # which keeps a column's shares in the centres
_COPY = 0.9  # a column that explains so much of another repeats it
_JUDGED_ROWS = 8192
_MOST_PREDICTORS = 256  # their slopes travel with every task
_RIDGE, _SWEEPS = 0.05, 3  # of the regression that fills cells


def as_dates(seconds: Array) -> Array:
    return np.asarray(np.round(seconds).astype("datetime64[s]"))


class Fill(NamedTuple):
    """Gives each missing cell the value of its column."""

    values: Array  # (columns,) float64

    def apply(self, block: Block, names: Names) -> Block:
        X: Any = block.rows
        if isinstance(X, np.ndarray):
            return block._replace(rows=np.where(np.isnan(X), self.values, X))
        X = X.astype(np.float64)  # sparse
        X.data = np.where(np.isnan(X.data), self.values[X.indices], X.data)
        return block._replace(rows=X)


class _Least(NamedTuple):
    """Of each column, for one of which the sample has no value."""

    values: Array

    def merge(self, other: _Least) -> _Least:
        return _Least(np.fmin(self.values, other.values))


def _warn_of_blanks(columns: Array, rows: Array, names: Names) -> None:
    if columns.any():
        words = listed(column_label(int(k), names) for k in np.flatnonzero(columns))
        warnings.warn(f"There is no value in {words}, so it plays no part.", stacklevel=2)
    if rows.any() and len(columns) > 1:
        warnings.warn(
            f"Some rows ({100 * rows.mean():.2g}%) have no value at all, and are filled like any "
            "other. Remove them, or leave out incomplete rows (--missing skip).",
            stacklevel=2,
        )


class Filling(NamedTuple):
    """Learns a `Fill` with the medians of a sample."""

    def sample_rows(self, n_columns: int) -> int:
        return sample_rows(n_columns)

    def gather(self, block: Block) -> _Least | None:
        is_dense = isinstance(block.rows, np.ndarray)
        return _Least(np.fmin.reduce(block.rows).astype(np.float64)) if is_dense else None

    def learn(self, least: _Least | None, sample: Any, names: Names) -> tuple[Fill]:
        """Infinity is passed over, for the check that follows to name it."""
        columns, values = np.arange(sample.shape[1]), np.zeros(sample.shape[1])
        if least is None:  # the median of a sparse column is 0, unless most rows have an entry
            columns = np.flatnonzero(2 * np.bincount(sample.indices) >= sample.shape[0])
            sample = sample[:, columns].toarray()
        else:
            _warn_of_blanks(np.isnan(least.values), np.isnan(sample).all(axis=1), names)
        for column, cells in zip(columns, sample.T, strict=True):
            if len(cells := cells[np.isfinite(cells)]):
                values[column] = np.median(cells.astype(np.float64))
            elif least is not None and np.isfinite(least.values[column]):
                values[column] = least.values[column]
        return (Fill(values),)


class Encode(NamedTuple):
    """A number becomes ``factor * asinh((x - origin) / bend)``, which shortens long tails.

    Each common value of a category becomes a column of 0 and ``factor``. A missing number is
    predicted from the rest of its row. The arrays have an entry for each column that it gives.
    """

    sources: Array  # int64, the column of the input
    codes: Array  # of the category's value; NaN for a number
    origins: Array  # of a category, what a missing one counts as: the value's share of the rows
    bends: Array
    factors: Array
    is_date: Array
    texts: str  # a JSON list with each category's value, and null for each number
    slopes: Array | None = None  # (columns, columns): of each column on the others
    means: Array | None = None

    def apply(self, block: Block, names: Names) -> Block:
        rows = np.empty((len(block.rows), len(self.sources)))
        for start in range(0, len(rows), step := 2**16 // len(self.sources) + 1):
            cells = block.rows[start : start + step].take(self.sources, axis=1).astype(np.float64)
            is_missing, own = cells == _NO_VALUE, rows[start : start + step]
            cells = np.where(self.is_share, cells == self.codes, cells)
            own[:] = self.place(np.where(is_missing, self.origins, cells))
            self._predict(own, is_missing & ~self.is_share)
        return block._replace(rows=rows)

    def _predict(self, rows: Array, is_missing: Array) -> None:
        """By Gauss-Seidel, as a row may lack several. BLAS would let a row's neighbours show."""
        if self.slopes is None or self.means is None:
            return
        lacking = [(j, np.flatnonzero(is_missing[:, j])) for j in np.flatnonzero(is_missing.any(0))]
        for j, some in lacking * _SWEEPS:
            rows[some, j] = self.means[j] + ((rows[some] - self.means) * self.slopes[j]).sum(axis=1)

    @property
    def is_share(self) -> Array:
        return np.asarray(~np.isnan(self.codes))

    @property
    def units(self) -> Array:
        return np.asarray(self.bends / self.factors)

    def place(self, points: Array) -> Array:
        with np.errstate(over="ignore"):
            bent = np.arcsinh(np.clip((points - self.origins) / self.bends, -1e300, 1e300))
        return np.asarray(np.where(self.is_share, points, bent) * self.factors)

    def restore(self, points: Array) -> Array:
        points = points / self.factors
        numbers = np.sinh(np.clip(points, -700, 700)) * self.bends + self.origins
        return np.where(self.is_share, points.clip(0.0, 1.0), numbers)

    def shown(self, columns: Sequence[str | int]) -> list[str | int]:
        pairs = zip(self.sources.tolist(), json.loads(self.texts), strict=True)
        return [columns[k] if text is None else f"{columns[k]}={text}" for k, text in pairs]

    def width(self, n_columns: int) -> int:
        return len(self.sources)


class _Column(NamedTuple):
    """One that an `Encode` gives."""

    code: float
    origin: float
    bend: float
    factor: float
    text: str | None = None


def _number(cells: Array) -> tuple[_Column, bool]:
    """With a deviation of 1; and whether its few values leave gaps, which then are small."""
    origin, values = float(np.median(cells)), np.unique(cells)
    if len(values) == 1:
        return _Column(np.nan, origin, abs(origin) or 1.0, 1.0), True
    if len(values) <= max(2, min(_FEW_VALUES, len(cells) // 4)):
        span = float(np.ptp(values))
        unit = max(float(((cells - origin) / span).std()), np.diff(values).min() / span / 2**0.5)
        return _Column(np.nan, origin, _STRAIGHT * span, _STRAIGHT / unit), True
    offsets = cells - origin
    bend = _DEVIATION * float(np.median(np.abs(offsets[offsets != 0.0])))
    return _Column(np.nan, origin, bend, 1.0 / float(np.arcsinh(offsets / bend).std())), False


def _category(cells: Array, column: int, legend: Legend) -> list[_Column]:
    """Its common values, in the order of their texts."""
    codes, counts = np.unique(cells[cells != _NO_VALUE], return_counts=True)
    common = counts >= max(2, _COMMON * len(cells))
    found = sorted(
        zip(legend.texts(column, codes[common]), codes[common], counts[common], strict=True)
    )
    if found and counts.sum() <= (1.0 - _OFTEN_MISSING) * len(cells):
        kept = [_Column(code, 0.0, 1.0, 1.0, text) for text, code, _ in found]
        return [*kept, _Column(_NO_VALUE, 1.0, 1.0, 1.0, "(missing)")]
    return [_Column(code, count / counts.sum(), 1.0, 1.0, text) for text, code, count in found]


def _borne_out(rows: Array, sources: Array, is_share: Array, judged: Sequence[int]) -> Array:
    """How much of each ``judged`` input column the others explain: R squared, beyond chance.

    A copy of it, such as a town's code beside its name, or its county, is no witness. Columns that
    are copies of each other share one say.
    """
    (n, d), totals = rows.shape, rows.sum(axis=0)
    if 2 * d > n:  # any column would be explained
        return np.full(len(judged), 0.25)
    peaks, rows = rows.max(axis=0), rows - totals / n
    products = rows.T @ rows
    squares, starts = products.diagonal() + 1e-12 * n, np.flatnonzero(np.diff(sources, prepend=-1))
    # For a category, this is the spread between its values' means.
    pairs = products**2 / np.where(is_share, totals * peaks, squares)[:, None]
    pairs = np.add.reduceat(np.add.reduceat(pairs, starts), starts, axis=1)
    pairs /= np.add.reduceat(squares, starts)
    is_copy = np.maximum(pairs, pairs.T) >= _COPY
    twins = (np.minimum(pairs, pairs.T) >= _COPY).sum(axis=1).clip(1)
    owners = np.unique(sources, return_inverse=True)[1]
    precision, found = np.linalg.inv(products + np.diag(1e-6 * squares)), []
    for column in judged:
        own = sources == column
        owner = owners[own][0]
        aside = np.flatnonzero(own | is_copy[owner, owners])
        left = np.linalg.inv(precision[np.ix_(aside, aside)]).diagonal()[own[aside]].sum()
        witnesses = d - len(aside)
        explained = 1.0 - left / squares[own].sum() * (n - 1) / (n - 1 - witnesses)
        chance, varies = 2.0 * (2.0 * witnesses) ** 0.5 / n, squares[own].sum() > 1e-9 * n
        found.append((explained - chance) * varies / twins[owner])
    return np.clip(found, 0.0, 1.0)


def _with_says(step: Encode, rows: Array, judged: list[int]) -> Encode:
    """Shrink the ``judged`` input columns. Among rows that lie far apart, a gap parts less."""
    sources, says = step.sources, np.ones(step.sources[-1] + 1)
    says[judged] = np.sqrt(_borne_out(rows, sources, step.is_share, judged))
    says[judged] = np.clip(says[judged] * (1.0 + spacing(rows * says[sources], 1)), _LEAST_SAY, 1.0)
    return step._replace(factors=step.factors * says[sources])


def _with_slopes(step: Encode, rows: Array) -> Encode:
    """Ridge regressions, all from one inverse."""
    means = rows.mean(axis=0)
    products = (rows - means).T @ (rows - means)
    ridge = _RIDGE + len(means) / len(rows)
    precision = np.linalg.inv(products + np.diag(ridge * products.diagonal() + 1e-12))
    slopes = np.eye(len(means)) - precision / precision.diagonal()[:, None]
    return step._replace(slopes=slopes, means=means)


class Tabulating(NamedTuple):
    """Learns a `Fill`, and then an `Encode`.

    A category, a flag or a date leaves gaps, along which any clusterer would part the rows. So it
    counts only as far as the other columns bear it out.
    """

    fills: bool  # or else rows with missing cells have been skipped

    def sample_rows(self, n_columns: int) -> int:
        return sample_rows(n_columns)

    def gather(self, block: Block) -> _Least | None:
        return Filling().gather(block)

    def learn(self, least: Any, sample: Any, names: Names, legend: Legend) -> tuple[Any, ...]:
        (medians,), kinds = Filling().learn(least, sample, names), legend.kinds
        known = np.abs(sample := dense(sample).astype(np.float64)) <= LARGEST
        sample = np.where(known, sample, _NO_VALUE)
        columns: list[list[_Column]] = []
        judged, lost = [], []
        for k, cells in enumerate(sample.T):
            if kinds.get(k) == CATEGORY:
                own, has_gaps = _category(cells, k, legend), True
            else:
                number, has_gaps = _number(
                    cells[known[:, k]] if known[:, k].any() else medians.values[[k]]
                )
                own = [number]
            columns.append(own)
            judged += [k] * bool(own and (has_gaps or k in kinds))
            lost += [column_label(k, names)] * (not own)
        words = f"No value of {listed(lost)} fills {_COMMON:.0%} of the rows"
        if not any(columns):
            raise InputError(f"{words}, so nothing is left to cluster. Group the values first.")
        if lost:
            warnings.warn(
                f"{words}, so it plays no part. Group its values to use it.", stacklevel=2
            )

        sources = np.repeat(np.arange(len(columns)), list(map(len, columns)))
        *numbers, texts = zip(*(column for own in columns for column in own), strict=True)
        is_date = np.array([kinds.get(k) == DATE for k in sources.tolist()])
        step = Encode._make(
            [sources, *map(np.array, numbers), is_date, json.dumps(texts), None, None]
        )
        block = Block(0, 0, drawn(sample, _JUDGED_ROWS))
        if judged:
            step = _with_says(step, step.apply(block, names).rows, judged)
        if not self.fills:
            return (step,)
        if len(sources) <= min(_MOST_PREDICTORS, len(block.rows) // 2):
            step = _with_slopes(step, step.apply(block, names).rows)
        return Fill(np.full(len(columns), _NO_VALUE)), CheckValues(False), step
