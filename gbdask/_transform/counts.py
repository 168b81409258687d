"""Sparse rows on their way to the projection: which columns count, and for how much."""

from __future__ import annotations

import operator
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from .._base.errors import InputError
from .._base.stats import weighted_quantile
from .._base.text import counted
from .._base.types import Array
from .projection import Axes
from .steps import Block, Names, entry_label

if TYPE_CHECKING:
    from .._base.sparse_rows import SparseRows

COMPONENTS = {"text": 100, "cells": 50, "plain": 100, "unit": 100}
"""By the kind of weighing: a preparation, or else whether rows get unit length."""

_MOST_COLUMNS = 2**15
_GENES = 4000
_DIGIT = 2.0**26
_DEPTH_STEPS, _DEPTH_RANGE = 64, 64  # in a doubling; doublings on each side of 1


class AsSparse(NamedTuple):
    """The first step of a transform that works on sparse rows."""

    def apply(self, block: Block, names: Names) -> Block:
        from .._base.sparse_rows import sparse_rows

        return block._replace(rows=sparse_rows(block.rows, np.float64))


def _check_counts(block: Block, names: Names, kind: str) -> SparseRows:
    X: Any = block.rows
    if kind in ("text", "cells") and X.data.min(initial=0.0) < 0.0:
        entry = int((X.data < 0.0).argmax())
        raise InputError(
            f"prepare={kind!r} takes counts, but the input has {X.data[entry]:.3g} at "
            f"{entry_label(block, entry, names)}. Give the raw counts (in AnnData, with --array X "
            "or --array layers/NAME), or leave out --prepare."
        )
    return cast("SparseRows", X)


class Weigh(NamedTuple):
    """Keeps some columns. Text becomes sublinear TF-IDF, and cells ``log1p(depth * share)``.

    It is not undone: those are the terms in which each field compares its groups.
    """

    kind: str
    columns: Array  # ascending positions in the input
    factors: Array  # (columns,) the IDF of each term; for cells, the usual depth

    def apply(self, block: Block, names: Names) -> Block:
        whole = _check_counts(block, names, self.kind)
        X = whole if len(self.columns) == whole.shape[1] else whole[:, self.columns]
        values, factors = X.data, self.factors[X.indices]
        if self.kind == "cells":
            values = np.log1p(values / X.per_entry(whole.row_sums(whole.data)) * factors)
        elif self.kind == "text":  # below 1, 1 + log(count) would turn negative
            values = (np.minimum(values, 1.0) + np.log(np.maximum(values, 1.0))) * factors
        if self.kind in ("text", "unit"):
            lengths = np.sqrt(X.row_sums(values * values))
            values = values / X.per_entry(np.where(lengths > 0.0, lengths, 1.0))
        return block._replace(rows=X.with_values(values))

    def width(self, n_columns: int) -> int:
        return len(self.columns)

    def shown(self, columns: Sequence[str | int]) -> list[str | int]:
        return [columns[position] for position in self.columns.tolist()]


class _Tallies(NamedTuple):
    n_rows: int
    n_empty: int
    n_fractions: int  # entries that are not whole numbers
    present: Array  # (columns,) the rows that have each
    moments: Array  # for cells: `_column_sums` of each gene's share of a cell, and of its square
    depths: Array  # and a histogram of the rows' sums

    def merge(self, other: _Tallies) -> _Tallies:
        return _Tallies(*map(operator.add, self, other))


def _column_sums(X: SparseRows, values: Array) -> Array:
    """Of values from 0 to 1, as two digits in base `_DIGIT`. Whole numbers add up exactly."""
    high = np.floor(values * _DIGIT)
    digits = high, np.rint((values * _DIGIT - high) * _DIGIT)
    return np.array([np.bincount(X.indices, digit, X.shape[1]) for digit in digits], np.int64)


def _dispersions(moments: Array, n_rows: int) -> Array:
    """Variance over mean. Chance alone gives every gene the same, however abundant it is."""
    mean, square = (moments[:, 0] + moments[:, 1] / _DIGIT) / (_DIGIT * n_rows)
    return np.asarray(square / np.where(mean > 0.0, mean, 1.0) - mean)


class Counting(NamedTuple):
    """Learns a `Weigh`, and leaves the `Axes` to the next pass."""

    kind: str
    n_components: int | None
    names: Names

    def width(self, n_columns: int) -> int:
        return min(self.n_components or COMPONENTS[self.kind], n_columns)

    def sample_rows(self, n_columns: int) -> int:
        return 1

    def gather(self, block: Block) -> _Tallies:
        X = _check_counts(block, self.names, self.kind)
        present = np.bincount(X.indices, minlength=X.shape[1])
        moments = depths = np.zeros(0, np.int64)
        if self.kind == "cells":
            sums = X.row_sums(X.data)
            shares = X.data / X.per_entry(sums)
            moments = np.array([_column_sums(X, shares), _column_sums(X, shares * shares)])
            steps = np.log2(sums[sums > 0.0]).clip(-_DEPTH_RANGE, _DEPTH_RANGE) + _DEPTH_RANGE
            steps = np.rint(steps * _DEPTH_STEPS).astype(np.int64)
            depths = np.bincount(steps, minlength=2 * _DEPTH_RANGE * _DEPTH_STEPS + 1)
        n_empty, n_fractions = (np.diff(X.indptr) == 0).sum(), (X.data != np.rint(X.data)).sum()
        return _Tallies(len(X), int(n_empty), int(n_fractions), present, moments, depths)

    def learn(self, tallies: _Tallies, sample: Array, names: Names) -> tuple[Weigh, Axes]:
        n, present = tallies.n_rows, tallies.present
        if not present.any():
            raise InputError("Every value of the input is 0, so there is nothing to cluster.")
        self._warn(tallies)
        # A term that only one text has makes no two texts alike.
        columns = np.flatnonzero(present >= min(1 + (self.kind == "text"), present.max()))
        merits, most, factors = present[columns], _MOST_COLUMNS, np.ones(len(present))
        if self.kind == "text":
            factors += np.log((1 + n) / (1 + present))
        elif self.kind == "cells":
            merits = _dispersions(tallies.moments, n)[columns]
            most = max(_GENES, self.n_components or 0)
            step = weighted_quantile(np.arange(len(tallies.depths)), tallies.depths, 0.5)
            factors *= 2.0 ** (step / _DEPTH_STEPS - _DEPTH_RANGE)
        columns = np.sort(columns[np.argsort(-merits, kind="stable")[:most]])
        entries = int(present[columns].sum()) // n + 1
        axes = Axes(self.width(len(present)), self.kind != "text", entries)
        return Weigh(self.kind, columns, factors[columns]), axes

    def _warn(self, tallies: _Tallies) -> None:
        found = []
        if self.kind not in ("text", "cells"):
            found += [
                f"The input is sparse, so it is projected on {COMPONENTS[self.kind]} principal "
                "axes as it stands. For term counts use --prepare text (prepare='text'), and for "
                "single-cell counts --prepare cells. Otherwise give --n-components, and this "
                "notice goes."
            ] * (self.n_components is None)
        elif 2 * tallies.n_fractions > tallies.present.sum():
            found.append(
                f"prepare={self.kind!r} takes raw counts, but most values are not whole numbers, "
                "so they seem to be normalised already. Give the counts, or use --n-components "
                "in place of --prepare."
            )
        if tallies.n_empty:
            found.append(
                f"The input has {counted(tallies.n_empty, 'empty row')}. Such rows are all alike, "
                "so they get one label, and many of them make a cluster. Filter them out first if "
                "you do not want that."
            )
        for words in found:
            warnings.warn(words, stacklevel=2)
