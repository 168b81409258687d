"""Runs of consecutive input rows: what one task of a pass reads, a block at a time."""

from __future__ import annotations

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._inputs import Reader, Source
from .._transform import Block, Transform
from .plan import Plan
from .tasks import count


@dataclass(frozen=True)
class Partition:
    reader: Reader
    start: int
    stop: int
    block_rows: int
    transform: Transform
    weights: Reader | None = None
    only_weighty: bool = False

    def __dask_tokenize__(self) -> Any:
        # A scratch folder serves one job, so the kinds of the steps imply their values.
        kinds = [type(step).__name__ for step in self.transform.steps]
        return self.start, self.stop, self.block_rows, kinds, self.only_weighty

    def spans(self, start: int | None = None, stop: int | None = None) -> Iterator[tuple[int, int]]:
        start, stop = self.start if start is None else start, self.stop if stop is None else stop
        while start < stop:
            end = min(stop, (start // self.block_rows + 1) * self.block_rows)
            yield start, end
            start = end

    def blocks(self, start: int | None = None, stop: int | None = None) -> Iterator[Block]:
        return itertools.starmap(self._read, self.spans(start, stop))

    def _read(self, start: int, stop: int) -> Block:
        X = self.reader.read(start, stop)
        count(rows_read=len(X), bytes_read=X.nbytes)
        block = Block(start, stop, X, None, weights := self.read_weights(start, stop))
        if self.only_weighty and weights is not None and not weights.all():
            block = block.only(np.flatnonzero(weights))
        return self.transform.apply(block)

    def read_weights(self, start: int, stop: int) -> Array | None:
        if self.weights is None:
            return None
        return self.weights.read(start, stop)[:, 0].astype(np.float64)


class PreparedInput(NamedTuple):
    """The input as the passes see it."""

    source: Source
    transform: Transform
    plan: Plan
    only_weighty: bool = False  # whether rows of weight 0 are skipped, as they are until `assign`

    @property
    def weight_unit(self) -> float | None:
        """None unless the rows differ in weight."""
        return self.source.weight_unit if self.source.weights else None

    @property
    def dtype(self) -> np.dtype[Any]:
        """Of the rows once they are prepared."""
        return self.transform.dtype(self.source.dtype)

    def copy(self, n_used: int) -> Array:
        """All the prepared rows, of an input that is in memory."""
        X, filled = np.empty((n_used, self.plan.n_columns), self.dtype), 0
        for block in self.cut_at([0, self.source.n_rows])[0].blocks():
            X[filled : filled + len(block.rows)] = block.rows
            filled += len(block.rows)
        return X

    def partitions(self) -> list[Partition]:
        return self.partitions_within(self.plan.partition_rows)

    def partitions_within(self, rows: int) -> list[Partition]:
        """Each ends where one of the source's groups does, unless a group alone has more rows."""
        n, stops, bounds = self.source.n_rows, self.source.group_stops, [0]
        while (start := bounds[-1]) < n:
            whole = bisect.bisect_right(stops, start + rows)
            stop = stops[whole - 1] if whole else 0
            bounds.append(stop if stop > start else min(n, start + rows))
        return self.cut_at(bounds)

    def cut_at(self, bounds: list[int]) -> list[Partition]:
        rows, weights, how = (
            self.source,
            self.source.weights,
            (self.plan.block_rows, self.transform),
        )
        return [
            Partition(
                rows.reader(*span),
                *span,
                *how,
                weights.reader(*span) if weights else None,
                self.only_weighty,
            )
            for span in itertools.pairwise(bounds)
        ]


def input_changed() -> InputError:
    return InputError(
        "The input is not what it was when the tree was grown: its rows no longer fall into the "
        "same nodes. Run again from the start, on an input that nothing writes to meanwhile."
    )
