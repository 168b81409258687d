"""What the sparse inputs share: their names, their checks, and the size of their blocks."""

from __future__ import annotations

import json
from abc import abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._base.csr import MOST_DENSE_COLUMNS
from ..._base.errors import InputError, ParameterError
from ..._base.sparse_rows import sparse_rows
from ..._base.types import Array
from ..._storage.folder import Folder
from .. import source
from ..columns import select
from ..input_base import Input
from ..nodata import masked
from ..read_options import Column, Options
from ..source import Reader, Source, rows_per_block
from ..staging import Layout, Staging
from ..values import check_size, working_dtype
from .runs import MARK_ENTRIES, Entries, Run, read_runs, write_runs

_BYTES_PER_ENTRY = 32  # as stored, as read and as chosen
_PROJECTED_COLUMNS = 100
_INDEX = "part-index"


Batch = tuple[str, int, Iterable[Entries]]
"""The stored name of a file, the count of its next rows, and their entries."""


def block_entries() -> int:
    return source.BLOCK_BYTES // _BYTES_PER_ENTRY


def is_turned(options: Options, by_default: bool = False) -> bool:
    """Whether the stored rows are the features, and the stored columns the items."""
    if options.feature_dims is None:
        return by_default
    if len(options.feature_dims) != 1 or str(options.feature_dims[0]) not in ("0", "1"):
        raise ParameterError(
            "For a sparse matrix, feature_dims is 1, or 0 if each of its columns is an item to "
            f"cluster; got {options.feature_dims!r}."
        )
    return str(options.feature_dims[0]) == "0"


def _distinct(names: Sequence[str]) -> list[str]:
    """Gene symbols repeat. The second becomes "name-1", as in scanpy."""
    seen, distinct = Counter[str](), []
    for name in names:
        distinct.append(f"{name}-{seen[name]}" if seen[name] else name)
        seen[name] += 1
    return distinct


def other_than_genes(kinds: Sequence[str]) -> dict[int, str]:
    """10x lists antibodies, guides and peaks among the genes. Their counts are on other scales."""
    genes = "Gene Expression"
    return {k: kind for k, kind in enumerate(kinds) if kind != genes} if genes in kinds else {}


def chosen(X: Any, positions: Array | None, dtype: np.dtype[Any], nodata: float | None) -> Any:
    """Any sparse matrix as a block, with the columns in use."""
    rows = sparse_rows(X, dtype)
    rows = rows if positions is None else sparse_rows(rows[:, positions])
    return rows if nodata is None else rows.with_values(masked(nodata, rows.data))


@dataclass(frozen=True)
class _ChoosingReader:
    stored: Reader
    choose: Callable[[Any], Any]

    def read(self, start: int, stop: int) -> Any:
        return self.choose(self.stored.read(start, stop))


class SparseInput(Input):
    is_sparse = True
    most_columns = 2**21
    beside: Callable[[Column], Iterator[Any] | None] | None = None  # finds `ids` elsewhere
    _dtype: np.dtype[Any]

    def _describe_matrix(
        self,
        options: Options,
        shape: tuple[Any, int],
        dtype: np.dtype[Any],
        names: Sequence[str] | None,
        unusable: Mapping[int, str] | None = None,
    ) -> None:
        if options.nodata == 0:
            raise ParameterError("In a sparse matrix 0 is a value, so nodata cannot be 0.")
        check_size(shape[0], shape[1], self.what, self.most_columns)
        names = _distinct(names) if names is not None and len(names) == shape[1] else None
        self._dtype = working_dtype(dtype, self.what)
        selection = select(shape[1], names, options, unusable)
        Input.__init__(self, options, selection, shape[0])

    @abstractmethod
    def _rows(self, staging: Staging) -> Source:
        """With all the stored columns."""

    def _chooser(self) -> Callable[[Any], Any]:
        positions = None if self.selection.is_all else np.array(self.selection.positions)
        return partial(chosen, positions=positions, dtype=self._dtype, nodata=self.options.nodata)

    def rows(self, staging: Staging) -> Source:
        rows, choose = self._rows(staging), self._chooser()
        return replace(rows, reader=lambda *span: _ChoosingReader(rows.reader(*span), choose))

    def _source(self, n_rows: int, marks: Array, step: int, **more: Any) -> Source:
        """``marks`` has the row of each ``step``-th entry, which shows where rows are fullest."""
        apart = max(1, block_entries() // step)
        fitting = (marks[apart:] - marks[:-apart]).min(initial=n_rows)
        is_narrow = self.n_columns <= MOST_DENSE_COLUMNS  # and so may be made dense
        most = rows_per_block(2 * self.n_columns if is_narrow else 8 * _PROJECTED_COLUMNS)
        block_rows = int(np.clip(fitting, 1, most))
        ends = np.searchsorted(marks, marks + block_rows, "right")
        entries = step * int((ends - np.arange(len(marks))).max(initial=0) + 1)
        return Source(
            n_rows=n_rows,
            n_columns=self.n_columns,
            dtype=self._dtype,
            feature_names=self.feature_names,
            block_rows=block_rows,
            read_overhead=more.pop("read_overhead", 0) + _BYTES_PER_ENTRY * entries,
            row_entries=min(self.n_columns, entries // block_rows + 1),
            **more,
        )

    def _copied_runs(
        self, staging: Staging, write: Callable[[Folder], tuple[list[Run], int, dict[str, int]]]
    ) -> Source:
        """``write`` gives its runs, the count of rows, and the rows of each file."""

        def write_indexed(folder: Folder) -> Layout:
            runs, n_rows, file_rows = write(folder)
            check_size(n_rows, 1, self.what)
            folder.write(_INDEX, json.dumps([runs, n_rows]).encode())
            sizes = [run.n_entries for run in runs]
            return Layout.of_table(Run.dtype(self._dtype), sizes, 1)._replace(file_rows=file_rows)

        records = self._staged(staging, write_indexed)
        listed, n_rows = json.loads(staging.folder().read(_INDEX))
        runs = [Run(*run) for run in listed]
        return self._source(
            n_rows,
            np.sort(np.concatenate([np.add(run.marks[:-1], run.first_row) for run in runs])),
            MARK_ENTRIES,
            reader=read_runs(records, runs, self.selection.width, self._dtype),
            read_overhead=2 * _BYTES_PER_ENTRY * block_entries(),
            make_access_check=records.make_access_check,
            file_rows=records.file_rows,
        )

    def _copied_batches(self, staging: Staging, batches: Iterable[Batch]) -> Source:
        def write(folder: Folder) -> tuple[list[Run], int, dict[str, int]]:
            counts = Counter[str]()

            def entries() -> Iterator[Entries]:
                for name, n_rows, own in batches:
                    first = np.int64(counts.total())
                    yield from ((rows + first, columns, values) for rows, columns, values in own)
                    counts[name] += n_rows

            runs = write_runs(entries(), self._dtype, folder)
            return runs, counts.total(), +counts if self._shards() else {}

        return self._copied_runs(staging, write)

    def ids(self, column: Column) -> Iterator[Any]:
        if found := (self.beside or self._ids)(column):
            return found
        raise ParameterError(
            f"There is no id {column!r} beside {self.what}. Give a column of AnnData's obs, "
            "'obs/_index' for its names, or 'barcodes' for the files of 10x."
        )

    def _ids(self, column: Column) -> Iterator[Any] | None:
        return None


def damaged(what: str, fault: str) -> InputError:
    return InputError(f"The sparse matrix {what} is damaged: {fault}. Save it again.")


def check_inside(numbers: Array, size: int, what: str) -> None:
    """SciPy would reach outside its arrays."""
    if len(numbers) and not 0 <= numbers.min() <= numbers.max() < size:
        raise damaged(what, "an entry lies outside its shape")
