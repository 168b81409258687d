"""Learning a scale for each column. The statistics are exact, so chunking cannot change them."""

from __future__ import annotations

import warnings
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.stats import drawn, sample_rows
from .._base.types import Array
from .steps import Block, Names, Rescale, column_label

SMALLEST_SPREAD = 1e-140  # below it, squared distances lose their precision
_DOMINANT_SHARE = 0.95


class ColumnStats(NamedTuple):
    """Per-column statistics of some rows."""

    n_rows: int
    lowest: Array
    highest: Array
    sums: Array  # exact terms
    squares: Array

    def merge(self, other: ColumnStats) -> ColumnStats:
        from .._kernels.sums import add_terms

        return ColumnStats(
            self.n_rows + other.n_rows,
            np.minimum(self.lowest, other.lowest),
            np.maximum(self.highest, other.highest),
            add_terms(self.sums, other.sums),
            add_terms(self.squares, other.squares),
        )


def column_stats(X: Array, with_sums: bool) -> ColumnStats:
    from .._kernels.sums import add_terms, exact_terms

    sums = squares = np.zeros((0, X.shape[1]))
    for start in range(0, len(X) if with_sums else 0, step := 2**16 // X.shape[1] + 1):
        values = X[start : start + step].astype(np.float64)
        high = values * (2.0**27 + 1.0)  # halves of 26 bits multiply without rounding
        high -= high - values
        low = values - high
        sums = add_terms(sums, values)
        squares = add_terms(squares, *map(exact_terms, (high * high, 2.0 * high * low, low * low)))
    lowest, highest = X.min(axis=0).astype(np.float64), X.max(axis=0).astype(np.float64)
    return ColumnStats(len(X), lowest, highest, sums, squares)


def _mean_and_deviation(stats: ColumnStats) -> tuple[Array, Array]:
    def means(terms: Array) -> list[Fraction]:
        return [sum(map(Fraction, column), Fraction()) / stats.n_rows for column in terms.T]

    first, second = means(stats.sums), means(stats.squares)
    variances = [max(0.0, float(b - a * a)) for a, b in zip(first, second, strict=True)]
    return np.array(first, np.float64), np.sqrt(variances)


class Scaling(NamedTuple):
    """Learns a `Rescale`. A column with no spread is shifted only."""

    kind: str  # "robust" takes its quartiles from the sample

    def sample_rows(self, n_columns: int) -> int:
        return sample_rows(n_columns)

    def gather(self, block: Block) -> ColumnStats:
        return column_stats(block.rows, self.kind == "standard")

    def learn(self, stats: ColumnStats, sample: Array, names: Names) -> tuple[Rescale]:
        span = stats.highest - stats.lowest
        if self.kind == "standard":
            offsets, factors = _mean_and_deviation(stats)
        elif self.kind == "minmax":
            offsets, factors = stats.lowest, span
        else:
            low, offsets, high = np.percentile(sample.astype(np.float64), [25, 50, 75], axis=0)
            factors = np.where(high > low, high - low, span)
        return (Rescale(offsets, np.where(factors > 0.0, factors, 1.0)),)


def check_spread(sample: Array, names: tuple[str, ...] | None, scaled: bool) -> None:
    """Refuse data too small to measure, and warn if one column decides all the distances."""
    widest = float(np.max(sample.max(axis=0).astype(np.float64) - sample.min(axis=0)))
    if 0.0 < widest < SMALLEST_SPREAD:
        raise InputError(
            f"The values differ by only {widest:.3g}, so their squared distances would underflow. "
            "Multiply the data by a constant, or use --scale minmax "
            "(GranularBalls(scale='minmax'))."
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
            "If the columns have different units, use --scale standard "
            "(GranularBalls(scale='standard')), or --prepare table (prepare='table').",
            stacklevel=2,
        )
