"""Files that each hold a sparse matrix with the same columns, as one input."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._storage.file_access import Files, Stamp
from ..input_base import Input
from ..read_options import Column
from ..source import Source
from ..staging import Staging
from ..tables.table_files import visible_names
from ..tables.table_input import FileTableInput
from .compressed import StoredMatrixInput
from .sparse_input import Batch, SparseInput


class MatrixShards(SparseInput, FileTableInput):
    format = "set of sparse matrices"
    id_name = Input.id_name

    def __init__(self, files: Files, names: list[str], open_one: Callable[[str], Input]) -> None:
        self._files, self._names, self.location = files, names, files.location
        self._parts: dict[str, StoredMatrixInput] = {}
        for name, part in zip(names, files.map(open_one, names), strict=True):
            if not isinstance(part, StoredMatrixInput):
                raise InputError(
                    f"{part.what} is dense, and such files are read together only if each holds a "
                    "sparse matrix. Give the path of one store or file, or choose with --array."
                )
            first = self._parts.setdefault(names[0], part)
            if (part.selection, part.options) != (first.selection, first.options):
                raise InputError(
                    f"{part.what} has other columns than {first.what}, or is another array. Give "
                    "every file the same columns, in the same order."
                )
            self._parts[name], part.selection = part, first.selection  # to hold the names once
        parts = self._parts.values()
        self._dtype = np.result_type(*(part._dtype for part in parts))
        Input.__init__(self, first.options, first.selection, sum(p.n_rows or 0 for p in parts))

    def announce(self) -> None:
        ends = map(self._files.stored_name, (self._names[0], self._names[-1]))
        notice = "Reading %d sparse matrices, from %r to %r."
        logging.getLogger("gbdask").info(notice, len(self._names), *ends)
        super().announce()

    def _watched(self, listing: Mapping[str, Stamp]) -> Iterable[str]:
        ending = self._names[0].rpartition(".")[2]
        return {*self._names, *(name for name in visible_names(listing) if name.endswith(ending))}

    def _batches(self) -> Iterator[Batch]:
        for name in self._names:
            part = self._parts[name]
            yield self._files.stored_name(name), part.n_rows or 0, part.entries()

    def _rows(self, staging: Staging) -> Source:
        return self._copied_batches(staging, self._batches())

    def _ids(self, column: Column) -> Iterator[Any] | None:
        return itertools.chain(*(self._parts[name].ids(column) for name in self._names))
