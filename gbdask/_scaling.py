"""Checking rows and scaling them. The statistics are exact, so chunking cannot change them."""

from __future__ import annotations

import math
import warnings
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ._errors import InputError
from ._kernels.rows import distances_to
from ._kernels.sums import add_terms, exact_terms
from ._sampling import drawn
from ._types import Array, Scaler

LARGEST = 1e150  # squares, and sums of a million of them, stay finite
SMALLEST_SPREAD = 1e-140  # below it, squared distances lose their precision
_DOMINANT_SHARE = 0.95


def column_label(column: int, names: tuple[str, ...] | None) -> str:
    return f"column {column}" + (f" ({names[column]!r})" if names else "")


def _refusal(value: float, where: str) -> InputError:
    if math.isnan(value):
        return InputError(
            f"The input has a missing value (NaN) at {where}. Fill it in, or leave such rows out "
            "with --missing skip (missing='skip')."
        )
    if math.isinf(value):
        return InputError(f"The input has {value} at {where}. Replace or remove infinity.")
    return InputError(
        f"The value {value:.3g} at {where} is too large: its square would overflow. "
        f"Keep values within {LARGEST:g}."
    )


class Preparation(NamedTuple):
    """What turns a block of the input into the rows that are clustered."""

    skip_missing: bool
    feature_names: tuple[str, ...] | None
    scaler: Scaler | None = None

    def apply(self, X: Array, start: int) -> tuple[Array, Array | None]:
        """The rows to use from the block at row ``start``, and their positions if not all."""
        kept = None
        if not _in_range(X):
            missing = np.asarray(np.isnan(X).any(axis=1)) & self.skip_missing
            self._check(X, ~missing, start + np.arange(len(X)), "")
            kept = np.flatnonzero(~missing)
            X = X.take(kept, axis=0)
        if self.scaler is None or not self.scaler.changes_rows:
            return X, kept
        # Float64, so that the stored type of equal values makes no difference.
        X, rows = X.astype(np.float64), start + (np.arange(len(X)) if kept is None else kept)
        if self.scaler.metric == "haversine":
            return self._on_globe(X, rows), kept
        if self.scaler.kind not in (None, "unit"):
            X -= self.scaler.offsets
            with np.errstate(over="ignore"):
                X /= self.scaler.factors
            if not _in_range(X):
                self._check(X, np.ones(len(X), bool), rows, ", once scaled,")
        if self.scaler.gives_unit_rows:
            norms = distances_to(X, np.zeros(X.shape[1]))
            X /= np.where(norms > 0.0, norms, 1.0)[:, None]
        return X, kept

    def _on_globe(self, degrees: Array, rows: Array) -> Array:
        """Points on the unit sphere. A chord grows with its arc, so the nearest are the same."""
        if (bad := np.abs(degrees) > (90.0, 360.0)).any():
            i, j = divmod(int(bad.argmax()), 2)
            raise InputError(
                f"The value {degrees[i, j]:g} at row {rows[i]}, "
                f"{column_label(j, self.feature_names)} is no {('latitude', 'longitude')[j]}. "
                "metric='haversine' takes latitude, then longitude, in degrees (--columns lat,lon)."
            )
        latitude, longitude = np.radians(degrees.T, order="C")
        across = np.cos(latitude)
        return np.column_stack(
            [across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)]
        )

    def _check(self, X: Array, used: Array, rows: Array, note: str) -> None:
        bad = ~(np.abs(X) <= min(LARGEST, float(np.finfo(X.dtype).max))) & used[:, None]
        if bad.any():
            i, j = divmod(int(bad.argmax()), X.shape[1])
            where = f"row {rows[i]}, {column_label(j, self.feature_names)}{note}"
            raise _refusal(float(X[i, j]), where)


def _in_range(X: Array) -> bool:
    if float(np.vdot(X, X)) < LARGEST:  # which takes one look at the values, and not two
        return True
    return float(X.min(initial=0)) >= -LARGEST and float(X.max(initial=0)) <= LARGEST


class Moments(NamedTuple):
    """Per-column statistics of some rows."""

    n_rows: int
    lowest: Array
    highest: Array
    sums: Array  # exact terms
    squares: Array

    def merge(self, other: Moments) -> Moments:
        return Moments(
            self.n_rows + other.n_rows,
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
            add_terms(self.sums, other.sums),
            add_terms(self.squares, other.squares),
        )


def moments(X: Array, with_sums: bool) -> Moments:
    sums = squares = np.zeros((0, X.shape[1]))
    for start in range(0, len(X) if with_sums else 0, step := 2**16 // X.shape[1] + 1):
        values = X[start : start + step].astype(np.float64)
        high = values * (2.0**27 + 1.0)  # halves of 26 bits multiply without rounding
        high -= high - values
        low = values - high
        sums = add_terms(sums, values)
        squares = add_terms(squares, *map(exact_terms, (high * high, 2.0 * high * low, low * low)))
    lowest, highest = X.min(axis=0).astype(np.float64), X.max(axis=0).astype(np.float64)
    return Moments(len(X), lowest, highest, sums, squares)


def _mean_and_deviation(stats: Moments) -> tuple[Array, Array]:
    def means(terms: Array) -> list[Fraction]:
        return [sum(map(Fraction, column), Fraction()) / stats.n_rows for column in terms.T]

    first, second = means(stats.sums), means(stats.squares)
    variances = [max(0.0, float(b - a * a)) for a, b in zip(first, second, strict=True)]
    return np.array(first, np.float64), np.sqrt(variances)


def fit_scaler(kind: str, stats: Moments, sample: Array) -> Scaler:
    """A column with no spread is shifted only. "robust" takes its quartiles from the sample."""
    span = stats.highest - stats.lowest
    if kind == "standard":
        offsets, factors = _mean_and_deviation(stats)
    elif kind == "minmax":
        offsets, factors = stats.lowest, span
    else:
        low, offsets, high = np.percentile(sample.astype(np.float64), [25, 50, 75], axis=0)
        factors = np.where(high > low, high - low, span)
    return Scaler(kind, offsets, np.where(factors > 0.0, factors, 1.0))


def check_spread(sample: Array, names: tuple[str, ...] | None, scaled: bool) -> None:
    """Refuse data too small to measure, and warn if one column decides all the distances."""
    widest = float(np.max(sample.max(axis=0).astype(np.float64) - sample.min(axis=0)))
    if 0.0 < widest < SMALLEST_SPREAD:
        raise InputError(
            f"The values differ by only {widest:.3g}, so their squared distances would underflow. "
            "Multiply the data by a constant, or use --scale minmax (scale='minmax')."
        )
    if scaled or len(sample) < 20:
        return
    low, high = np.percentile(drawn(sample, 2000), [1, 99], axis=0)
    spreads = (high.astype(np.float64) - low) ** 2
    column = int(spreads.argmax())
    if np.count_nonzero(spreads) > 1 and spreads[column] > _DOMINANT_SHARE * spreads.sum():
        warnings.warn(
            f"One column dominates the distances: {column_label(column, names)} has "
            f"{spreads[column] / spreads.sum():.1%} of the spread. "
            "If the columns have different units, use --scale standard (scale='standard').",
            stacklevel=2,
        )
