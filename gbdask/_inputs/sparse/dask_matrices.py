"""Dask arrays of sparse blocks. Their graph is computed once, by the workers, into scratch."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import scipy.sparse

from ..._base.errors import InputError
from ..._storage.folder import Folder
from ..dask_arrays import check_precision, check_width, checksum, unchanged
from ..read_options import Options
from ..source import Source
from ..staging import Staging
from ..values import check_rank
from .runs import Run, as_records, write_run
from .sparse_input import SparseInput, chosen


def _band(blocks: list[Any], width: int, dtype: np.dtype[Any]) -> Any:
    """Blocks side by side: SciPy's, those of the package sparse, or dense ones."""
    parts = [scipy.sparse.csr_array(b.tocsr() if hasattr(b, "tocsr") else b) for b in blocks]
    rows = parts[0] if len(parts) == 1 else scipy.sparse.hstack(parts, "csr")
    check_width(rows, width)
    check_precision(rows, dtype)
    return chosen(rows, None, dtype, None)


def _write_band(folder: Folder, rows: Any, number: int) -> tuple[Run, int, int]:
    entries = rows.per_entry(np.arange(len(rows))), rows.indices, rows.data
    return write_run(as_records(entries, rows.dtype), number, folder), len(rows), checksum(rows)


class DaskMatrixInput(SparseInput):
    format = "Dask array"
    on_dask = True

    def __init__(
        self, array: da.Array, options: Options, names: Sequence[str] | None = None
    ) -> None:
        options.allow("a Dask array of sparse blocks")
        check_rank(array.shape, self.what)
        if np.isnan(array.shape[1]):
            raise InputError("The Dask array does not know its width. Call compute_chunk_sizes().")
        n_rows, width = None if np.isnan(array.shape[0]) else int(array.shape[0]), array.shape[1]
        self._describe_matrix(options, (n_rows, width), array.dtype, names)
        self._bands = da.blockwise(
            partial(_band, width=width, dtype=self._dtype),
            "ik",
            array,
            "ij",
            new_axes={"k": width},
            meta=np.empty((0, 0), self._dtype),
        )

    def to_dask(self, source: Source | None = None) -> da.Array:
        bands = self._bands
        chunks = bands.chunks[0], (self.n_columns,)
        return bands.map_blocks(self._chooser(), chunks=chunks, meta=bands._meta)

    def _rows(self, staging: Staging) -> Source:
        return self._copied_runs(staging, partial(self._write, staging))

    def _write(self, staging: Staging, folder: Folder) -> tuple[list[Run], int, dict[str, int]]:
        bands, write = self._bands, partial(_write_band, folder)
        writes = [(write, (band, k)) for k, band in enumerate(bands.to_delayed().ravel())]
        runs, heights, checksums = zip(*staging.run(folder, writes), strict=True)
        self._bands = unchanged(bands, heights, checksums)
        starts = np.cumsum([0, *heights]).tolist()
        placed = [run._replace(first_row=row) for run, row in zip(runs, starts, strict=False)]
        return placed, starts[-1], {}
