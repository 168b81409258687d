"""What the inputs with named and typed columns share."""

from __future__ import annotations

import logging
import time
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from ..._base.errors import ParameterError
from ..._base.types import Array
from ..input_base import Input
from ..nodata import masked
from ..read_options import Column
from ..source import Source
from ..staging import Staging, write_rows
from .table_columns import TableColumns

SECONDS_BETWEEN_NOTICES = 5.0


class TableInput(Input):
    _columns: TableColumns

    def id_name(self, column: Column) -> str:
        with suppress(ParameterError):  # an index or a partition key, or else `ids` will refuse it
            column = self._columns.locate(column)[1]
        return column if isinstance(column, str) and column else "id"

    def _with_progress(self, blocks: Iterator[Array]) -> Iterator[Array]:
        count, last = 0, time.monotonic()
        for block in blocks:
            count += len(block)
            if time.monotonic() - last >= SECONDS_BETWEEN_NOTICES:
                logging.getLogger("gbdask").info("Read %s rows of %s.", f"{count:,}", self.what)
                last = time.monotonic()
            yield block

    def _copied(self, staging: Staging, blocks: Iterator[Array], dtype: np.dtype[Any]) -> Source:
        write = partial(write_rows, self._with_progress(blocks), self.n_columns, dtype)
        return self._staged(staging, write)


class StreamedInput(TableInput):
    """A table that can only be read from start to end. The client copies it into scratch."""

    _dtype: np.dtype[Any]

    @abstractmethod
    def _blocks(self) -> Iterator[Array]: ...

    def blocks(self, staging: Staging) -> Iterator[Array]:
        return (masked(self.options.nodata, rows) for rows in self._blocks())

    def _rows(self, staging: Staging) -> Source:
        return self._copied(staging, self._blocks(), self._dtype)
