"""Measuring by rows how the balls touch.

Each row shares a unit of weight among its nearest centres, and two balls are linked by the sum over
rows of the products of their shares. Shares are whole numbers, so the sums are exact in any order.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._types import Array
from .search import Nearest, without_itself

LINKED = 10  # centres that a row shares its weight among
_SHARPNESS = 2.5
_SPACINGS = 8.0
_WHOLE = 2**15


class Contacts(NamedTuple):
    """The upper triangle of a symmetric matrix, with its diagonal."""

    first: Array
    second: Array
    weights: Array  # int64

    @classmethod
    def none(cls) -> Contacts:
        return cls(np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.int64))

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> Contacts:
        """Its indices are sorted."""
        first = np.arange(matrix.shape[0], dtype=np.int32).repeat(np.diff(matrix.indptr))
        upper = np.flatnonzero(first <= matrix.indices)
        return cls(first[upper], matrix.indices[upper].astype(np.int32), matrix.data[upper])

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


def contacts(shared: list[sparse.csr_array]) -> Contacts:
    """From the `shares` of some rows."""
    rows = sparse.vstack(shared, format="csr")
    return Contacts.of((rows.T.tocsr() @ rows).T.tocsr())  # transposing sorts it


def shares(near: Nearest, counts: Array) -> sparse.csr_array:
    """Of shape (rows, centres).

    ``counts`` has the number of rows of which each centre is the mean, or 1 if they are it.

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
    whole = np.ceil(_WHOLE * parts / parts.sum(axis=1, keepdims=True)).astype(np.int64)
    starts = np.append(0, np.cumsum(present.sum(axis=1))).astype(np.int32)
    return sparse.csr_array(
        (whole[present], near.centers[present], starts), (len(whole), len(counts))
    )
