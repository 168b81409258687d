"""Measuring by rows how the balls touch.

Each row shares a unit of weight among its nearest centres, and two balls are linked by the sum over
rows of the products of their shares. Shares are whole numbers, so the sums are exact in any order.

Among very many balls, a row adds only some of its products, drawn by size and scaled up to stand
for the rest. That keeps the weight across any border, but for chance, in a fraction of the links.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._base.stats import uniform
from .._base.types import Array
from .search import Nearest, without_itself

LINKED = 10  # centres that a row shares its weight among
_SHARPNESS = 2.5
_SPACINGS = 8.0
_WHOLE = 2**15
_ROWS_AT_ONCE = 2**17
_MANY_BALLS = 2**13
_DRAWN, _LEAST_DRAWN = 2**20, 6  # products in all, and for each ball


class Contacts(NamedTuple):
    """The upper triangle of a symmetric matrix, with its diagonal."""

    first: Array
    second: Array
    weights: Array  # int64

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Contacts:
        """Its indices are sorted."""
        first = np.arange(matrix.shape[0], dtype=np.int32).repeat(np.diff(matrix.indptr))
        upper = np.flatnonzero(first <= matrix.indices)
        return cls(first[upper], matrix.indices[upper].astype(np.int32), matrix.data[upper])

    def only(self, kept: Array) -> Contacts:
        """Among these balls, numbered anew."""
        numbers, both = np.cumsum(kept, dtype=np.int32) - 1, kept[self.first] & kept[self.second]
        return Contacts(numbers[self.first[both]], numbers[self.second[both]], self.weights[both])

    def merge(self, other: Contacts) -> Contacts:
        if not len(self.first):
            return other
        size = int(max(self.second.max(initial=0), other.second.max(initial=0))) + 1
        one, another = (
            sparse.csr_array(
                (weights, second, first.searchsorted(np.arange(size + 1))), (size, size)
            )
            for first, second, weights in (self, other)
        )
        return Contacts.of(one + another)


class Linker:
    """Adds up the contacts of rows.

    ``counts`` has the number of rows of which each centre is the mean, or 1 if they are it.
    """

    def __init__(self, counts: Array) -> None:
        self._counts, self._n_waiting = counts, 0
        self._waiting: list[Any] = []
        self._total = Contacts(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int64))

    def add(self, near: Nearest, positions: Array, mass: Array | None = None) -> Linker:
        """The rows' ``positions`` decide any draws. A row's products count ``mass`` times."""
        count = len(self._counts)
        for start in range(0, len(positions), step := 2**13):
            some = Nearest(*(column[start : start + step] for column in near))
            balls, whole = some.centers.clip(0), _shares(some, self._counts)
            if mass is not None:
                whole = np.ceil(whole * np.sqrt(mass[start : start + step, None])).astype(np.int64)
            if count > _MANY_BALLS:
                wanted = max(_LEAST_DRAWN, _DRAWN / count) / self._counts[balls[:, 0]].clip(1)
                self._waiting.append(_draw(balls, whole, wanted, positions[start : start + step]))
            else:
                starts = np.arange(0, whole.size + 1, LINKED, dtype=np.int32)
                entries = whole.ravel(), balls.ravel(), starts
                self._waiting.append(sparse.csr_array(entries, (len(whole), count)))
            self._n_waiting += len(whole)
            if self._n_waiting >= _ROWS_AT_ONCE:
                self.total()
        return self

    def total(self) -> Contacts:
        waiting, self._waiting, self._n_waiting = self._waiting, [], 0
        if not waiting:
            return self._total
        if (count := len(self._counts)) > _MANY_BALLS:
            weights, *ends = map(np.concatenate, zip(*waiting, strict=True))
            matrix = sparse.csr_array((weights, ends), (count, count))
        else:
            rows = sparse.vstack(waiting, format="csr")
            matrix = (rows.T.tocsr() @ rows).T.tocsr()  # transposing sorts it
        self._total = self._total.merge(Contacts.of(matrix))
        return self._total


def _draw(balls: Array, whole: Array, wanted: Array, positions: Array) -> tuple[Array, ...]:
    """About ``wanted`` products of each row, by systematic sampling, and the two balls of each."""
    one, other = np.triu_indices(LINKED, 1)
    reached = np.cumsum(whole[:, one] * whole[:, other], axis=1)
    steps = np.ceil(reached[:, -1:] / wanted[:, None]).clip(1.0)
    marks = np.floor(reached / steps + uniform(positions)[:, None])
    draws = np.diff(marks, axis=1, prepend=0.0)
    rows, pairs = np.nonzero(draws)
    ends = balls[rows, one[pairs]], balls[rows, other[pairs]]
    return (
        np.append((draws[rows, pairs] * steps[rows, 0]).astype(np.int64), whole * whole),
        np.append(np.minimum(*ends), balls),
        np.append(np.maximum(*ends), balls),
    )


def _shares(near: Nearest, counts: Array) -> Array:
    """Those of the nearest centres, as whole numbers.

    A share falls off with the squared distance beyond the nearest, relative to the mean of that
    excess. So it needs no length, and wide data, where all distances are alike, keeps its contrast.
    """
    squares, present = near.squares.copy(), near.centers >= 0
    squares[:, 0] = without_itself(near, counts)
    excess = np.where(present, squares - squares.min(axis=1, keepdims=True), 0.0)
    usual = excess.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    # Where the nearest few lie before a gap, the mean measures the gap. The last few do not.
    spacing = _SPACINGS * (excess[:, -1:] - excess[:, LINKED // 2 - 1, None])
    usual = np.where(spacing > 0.0, np.minimum(usual, spacing), usual)
    parts = 1.0 / (1.0 + _SHARPNESS / 32 * (excess / np.where(usual > 0.0, usual, 1.0)))
    for _ in range(5):  # nearly an exponential, but with the same bits on every machine
        parts *= parts
    parts *= present
    return np.ceil(_WHOLE * parts / parts.sum(axis=1, keepdims=True)).astype(np.int64)
