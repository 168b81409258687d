"""The few things that are done to sparse and dense blocks alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .types import Array

MOST_DENSE_COLUMNS = 5000
"""Of sparse rows that have to be made dense, a block at a time."""


def dense(X: Any) -> Array:
    return np.ascontiguousarray(X.toarray() if hasattr(X, "toarray") else X)


class Packed(NamedTuple):
    """Sparse rows as a checkpoint can hold them."""

    arrays: tuple[Array, Array, Array]
    shape: tuple[int, int]


def packed(X: Any) -> Any:
    return Packed((X.data, X.indices, X.indptr), X.shape) if hasattr(X, "toarray") else X


def stacked(blocks: Sequence[Any]) -> Any:
    if isinstance(blocks[0], np.ndarray):
        return np.concatenate(blocks)
    import scipy.sparse

    from .sparse_rows import SparseRows

    parts = [SparseRows(*block) if isinstance(block, Packed) else block for block in blocks]
    return SparseRows(scipy.sparse.vstack(parts, "csr"))
