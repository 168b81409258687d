"""A block of sparse rows. SciPy is slow to import, so only what meets such rows loads this."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from .types import Array


class SparseRows(scipy.sparse.csr_array):  # type: ignore[misc]
    """Each row has its columns in order, each once, and no zero. So equal rows give equal sums."""

    def __len__(self) -> int:
        return int(self.shape[0])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        """One object, as SciPy and Dask expect. With a length, NumPy would see a list of rows."""
        whole = np.empty((), object)
        whole.fill(scipy.sparse.csr_array(self))
        return whole

    @property
    def nbytes(self) -> int:
        return int(self.data.nbytes + self.indices.nbytes + self.indptr.nbytes)

    def with_values(self, values: Array) -> SparseRows:
        return SparseRows((values, self.indices, self.indptr), self.shape)

    def row_sums(self, values: Array) -> Array:
        """Of a value for each entry, added one after another."""
        return np.asarray(self.with_values(values) @ np.ones(self.shape[1]))

    def per_entry(self, of_rows: Array) -> Array:
        return np.repeat(of_rows, np.diff(self.indptr))


def sparse_rows(X: Any, dtype: Any = None) -> SparseRows:
    """``X`` is left as it is."""
    rows = SparseRows(X, dtype=dtype)
    if not (rows.has_canonical_format and rows.data.all()):
        rows = rows.copy()
        rows.sum_duplicates()
        rows.eliminate_zeros()
    return rows
