"""Stretches of an input's rows, and where each of them is kept."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.types import Array


class Stretches(NamedTuple):
    """``lengths[i]`` rows from ``places[i]`` on lie at ``starts[i]`` in some other table.

    They ascend by place and do not overlap.
    """

    places: Array
    starts: Array
    lengths: Array

    @classmethod
    def of(cls, places: Any, starts: Any, lengths: Any) -> Stretches:
        """From stretches in any order. Empty ones go, and those that follow on are joined."""
        table = np.array([places, starts, lengths], np.int64).reshape(3, -1)
        table = table[:, table[2] > 0]
        places, starts, lengths = table[:, np.argsort(table[0])]
        follows = (np.diff(places) == lengths[:-1]) & (np.diff(starts) == lengths[:-1])
        firsts = np.flatnonzero(np.append(True, ~follows)[: len(places)])
        return cls(places[firsts], starts[firsts], np.add.reduceat(lengths, firsts))

    @classmethod
    def first(cls, n_rows: int) -> Stretches:
        return cls.of(0, 0, n_rows)

    @property
    def n_rows(self) -> int:
        return int(self.lengths.sum())

    @property
    def offsets(self) -> Array:
        """Where each would begin, were they laid end to end."""
        return np.cumsum(self.lengths) - self.lengths

    def plus(self, other: Stretches) -> Stretches:
        return Stretches.of(*map(np.concatenate, zip(self, other, strict=True)))

    def turned(self) -> Stretches:
        """As the other table sees them."""
        return Stretches.of(self.starts, self.places, self.lengths)

    def gaps(self, n_rows: int) -> Stretches:
        """The rest of so many rows, laid end to end."""
        places = np.append(0, self.places + self.lengths)
        lengths = np.append(self.places, n_rows) - places
        return Stretches.of(places, np.cumsum(lengths) - lengths, lengths)

    def within(self, start: int, stop: int) -> Stretches:
        """The parts of them between two places."""
        first = max(0, int(self.places.searchsorted(start, "right")) - 1)
        places, starts, lengths = (v[first : self.places.searchsorted(stop)] for v in self)
        low, high = np.maximum(places, start), np.minimum(places + lengths, stop)
        return Stretches.of(low, starts + low - places, high - low)

    def locate(self, places: Array) -> Array:
        """Where the rows at these places, all of them within the stretches, are kept."""
        own = self.places.searchsorted(places, "right") - 1
        return np.asarray(self.starts[own] + places - self.places[own])

    def pieces(self, most_rows: int) -> Stretches:
        """The same rows, with each stretch cut every so many rows from its start."""
        counts = -(-self.lengths // most_rows)
        own = np.repeat(np.arange(len(counts)), counts)
        shifts = (np.arange(len(own)) - (np.cumsum(counts) - counts)[own]) * most_rows
        lengths = np.minimum(self.lengths[own] - shifts, most_rows)
        return Stretches(self.places[own] + shifts, self.starts[own] + shifts, lengths)

    def take(self, read: Callable[[int, int], Array]) -> Array:
        """Their rows, end to end. Stretches that lie close are read as one. There must be some."""
        spans = list(zip(self.starts.tolist(), (self.starts + self.lengths).tolist(), strict=True))
        low, high = min(spans)[0], max(spans)[1]
        if len(spans) == 1:
            return read(low, high)
        if high - low > 4 * self.n_rows:
            return np.concatenate([read(*span) for span in spans])
        rows = read(low, high)
        return np.concatenate([rows[start - low : stop - low] for start, stop in spans])
