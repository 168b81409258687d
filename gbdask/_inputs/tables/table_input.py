"""What the inputs with named and typed columns share."""

from __future__ import annotations

import copy
import logging
import time
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..._base.errors import ParameterError
from ..._base.types import Array
from ..._storage.containers import ZipFiles
from ..._storage.file_access import Files, Stamp, digest
from ..._storage.folder import Folder
from ..input_base import Input
from ..nodata import masked
from ..read_options import Column
from ..source import Source
from ..staging import Layout, Staging, write_rows
from .table_columns import TableColumns
from .table_files import partition_keys, partition_values, table_names

SECONDS_BETWEEN_NOTICES = 5.0

Blocks = Iterator[tuple[str, Array]]
"""Rows in order, with the stored name of their file if there are several."""


class TableInput(Input):
    _columns: TableColumns

    def id_name(self, column: Column) -> str:
        with suppress(ParameterError):  # an index or a partition key, or else `ids` will refuse it
            column = self._columns.locate(column)[1]
        return column if isinstance(column, str) and column else "id"

    def _with_progress(self, blocks: Blocks, file_rows: dict[str, int]) -> Iterator[Array]:
        count, last = 0, time.monotonic()
        for name, block in blocks:
            count += len(block)
            if name and len(block):
                file_rows[name] = file_rows.get(name, 0) + len(block)
            if time.monotonic() - last >= SECONDS_BETWEEN_NOTICES:
                logging.getLogger("gbdask").info("Read %s rows of %s.", f"{count:,}", self.what)
                last = time.monotonic()
            yield block

    def _copied(self, staging: Staging, blocks: Blocks, dtype: np.dtype[Any]) -> Source:
        def write(folder: Folder) -> Layout:
            counts: dict[str, int] = {}
            layout = write_rows(self._with_progress(blocks, counts), self.n_columns, dtype, folder)
            return layout._replace(file_rows=counts if self._shards() else None)

        return self._staged(staging, write)


class FileTableInput(TableInput):
    """A table in one file, or in several whose rows follow one another."""

    _files: Files
    _names: list[str]

    @property
    def _is_one_file(self) -> bool:
        return self._names == [""] or isinstance(self._files, ZipFiles)

    def _watched(self, listing: Mapping[str, Stamp]) -> Iterable[str]:
        """The files that are read, and any that would be if the input were opened now."""
        return {*self._names, *table_names(listing)}

    def fingerprint(self) -> str | None:
        if self._is_one_file:
            return self._files.fingerprint_file(self._names[0])
        if (listing := self._files.listing()) is None:
            return None
        return digest({name: listing.get(name) for name in self._watched(listing)})

    def _shards(self) -> tuple[Files, list[str]] | None:
        return None if self._is_one_file else (self._files, self._names)

    def _of_shards(self, names: list[str]) -> Input:
        part = copy.copy(self)
        part._names, part.n_rows = names, None
        return part

    def _keys(self, column: Column) -> Mapping[str, int | str | None] | None:
        """Each file's value, if an id is a key in the names of folders and no stored column."""
        if column not in partition_keys(self._names) or column in (self.selection.names or ()):
            return None
        return partition_values(self._names, str(column))


class StreamedInput(TableInput):
    """A table that can only be read from start to end. The client copies it into scratch."""

    _dtype: np.dtype[Any]

    @abstractmethod
    def _blocks(self) -> Blocks: ...

    def blocks(self, staging: Staging) -> Iterator[Array]:
        return (masked(self.options.nodata, rows) for _, rows in self._blocks())

    def _rows(self, staging: Staging) -> Source:
        return self._copied(staging, self._blocks(), self._dtype)
