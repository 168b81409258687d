"""CSV, TSV and other text tables as input."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._errors import InputError
from ..._storage.file_access import Files
from ..._types import Array
from ..columns import select
from ..input_base import Input, Staging
from ..read_options import TEXT_OPTIONS, WHITESPACE, Column, Options
from ..source import Source
from ..staging import write_rows
from ..tables.row_ids import warn_of_row_ids
from ..tables.spelling import MISSING, Spelling, holds_booleans, is_missing, looks_numeric, shown
from .layout import find_decimal, find_layout
from .records import Batch
from .stream import text_file

_TOTAL = re.compile(r"\W*((grand|sub) ?)?(totals?|totale|sum|summe|suma|somme|gesamt)\W*", re.I)
_FALLBACK_ENCODING = "cp1252"


class TextInput(Input):
    format = "text table"

    def __init__(self, files: Files, name: str, options: Options) -> None:
        options.allow("a text file", *TEXT_OPTIONS)
        self.location = files.location
        self._file = text_file(files, name, options.encoding)
        self._layout = find_layout(self._file, options)
        if not self._file.certain and "\ufffd" in "".join(self._layout.names or ()):
            self._guess_code_page(options)
        layout = self._layout
        selection = select(layout.grid.width, layout.names, options, layout.unusable())
        super().__init__(options, selection, None)
        if options.decimal:
            decimal, grouped = options.decimal, True
        else:
            decimal, grouped = find_decimal(layout, selection.positions, self._file.path)
        self._spellings = {
            i: Spelling(decimal, grouped, holds_booleans(layout.cells(i)))
            for i in selection.positions
        }
        self._announce(decimal)
        self._check_second_header()
        if options.columns is None:
            warn_of_row_ids(selection, self._first_values)
            self._warn_of_joined_fields()

    def _guess_code_page(self, options: Options) -> None:
        self._file = replace(self._file, encoding=_FALLBACK_ENCODING)
        self._layout = find_layout(self._file, options)
        example = next((name for name in self._layout.names or () if not name.isascii()), "")
        warnings.warn(
            f"{self._file.path} is not UTF-8, so its column names were read as "
            f"{_FALLBACK_ENCODING}, which gives {example!r}. If that is wrong, give --encoding. "
            "The numbers do not depend on it.",
            stacklevel=2,
        )

    def _announce(self, decimal: str) -> None:
        layout, delimiter = self._layout, self._layout.grid.dialect.delimiter
        logging.getLogger("gbdask").info(
            "Reading %s with %s between fields, a decimal %s and %s%s.",
            self._file.path,
            {WHITESPACE: "spaces", "\t": "tabs"}.get(delimiter, repr(delimiter)),
            "point" if decimal == "." else "comma",
            f"the header on line {layout.header_line}" if layout.header_line else "no header",
            f"; skipped {layout.notes} line(s) of text above the table" if layout.notes else "",
        )

    def _check_second_header(self) -> None:
        first, *rest = self._layout.sample
        cells = [first.cells[i] for i in self.selection.positions]
        words = [cell for cell in cells if not is_missing(cell)]
        unasked = self.options.columns is None or len(words) > 1
        if rest and words and unasked and not any(map(looks_numeric, words)):
            raise InputError(
                f"Line {first.line} of {self._file.path} has {shown(words[0])} where a number "
                f"should be. If that line names the columns, give --header {first.line}; if it "
                "holds units, remove it; otherwise correct it."
            )

    def _warn_of_joined_fields(self) -> None:
        for position in self.selection.reasons:
            cells = self._layout.cells(position)[:100]
            joined = [cell for cell in cells if _holds_numbers(cell)]
            if 2 * len(joined) > len(cells):
                warnings.warn(
                    f"Column {self.selection.label(position)!r} was left out as text, but holds "
                    f"numbers, as in {shown(joined[0])}. If they are fields of their own, give "
                    "--delimiter; if they have units, remove those; or use --drop-columns.",
                    stacklevel=2,
                )

    def _first_values(self, position: int) -> Array:
        try:
            return self._spellings[position].parse(pa.array(self._layout.cells(position)), str)
        except InputError:  # reported with its line when the rows are read
            return np.empty(0)

    def fingerprint(self) -> str | None:
        return self._file.files.fingerprint_file(self._file.name)

    def rows(self, staging: Staging) -> Source:
        write = partial(write_rows, self.blocks(staging), self.n_columns, np.dtype(np.float64))
        return self._staged(staging, write)

    def _batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        with self._file.open() as stream:
            yield from self._layout.grid.batches(stream, positions, self._file.path)

    def _where(self, batch: Batch, position: int, row: int) -> str:
        label = self.selection.label(position)
        return f"on line {batch.lines[row]} of {self._file.path}, column {label!r},"

    def blocks(self, staging: Staging) -> Iterator[Array]:
        used = list(self.selection.positions)
        empty = [i for i, why in self.selection.reasons.items() if why == "empty"]
        label = [i for i in self.selection.left_out if i not in empty][:1]
        sums, last = np.zeros(len(used)), None
        hollow = first_hollow = between = 0  # lines of bare delimiters shift the row numbers
        for batch in self._batches([*used, *empty, *label]):
            hollow += len(batch.hollow)
            first_hollow = first_hollow or min(batch.hollow, default=0)
            if not batch.lines:
                continue
            between = hollow - sum(line > batch.lines[-1] for line in batch.hollow)
            block = np.empty((len(used), len(batch.lines)))
            for place, position in enumerate(used):
                where = partial(self._where, batch, position)
                block[place] = self._spellings[position].parse(batch.columns[place], where)
            for place, position in enumerate(empty, len(used)):
                self._check_empty(batch, batch.columns[place], position)
            with np.errstate(all="ignore"):
                sums += np.nansum(block, axis=1)
            last = (batch.lines[-1], batch.columns[-1][-1].as_py(), block[:, -1])
            yield block.T
        if last:
            self._check_totals(*last, sums)
        if between:
            warnings.warn(
                f"{between:,} line(s) between the rows of {self._file.path} have delimiters but no "
                f"values (the first is line {first_hollow}). They are not rows and get no label; "
                "match labels to rows with an id column.",
                stacklevel=2,
            )

    def _check_empty(self, batch: Batch, cells: pa.Array, position: int) -> None:
        """A column that the sample showed empty must not be dropped with numbers in it."""
        missing = pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), pa.array(MISSING))
        for row in np.flatnonzero(~missing.to_numpy(zero_copy_only=False))[:1].tolist():
            if looks_numeric(cells[row].as_py()):
                raise InputError(
                    f"There is a number {self._where(batch, position, row)} but that column "
                    "was left out because its first rows are empty. Name it in --columns "
                    "(with --missing skip) or in --drop-columns."
                )

    def _check_totals(self, line: int, label: str, row: Array, sums: Array) -> None:
        with np.errstate(all="ignore"):
            is_sum = np.isclose(row, sums - row, rtol=1e-4, atol=0) & (row != 0)
        problem = f"Line {line} of {self._file.path} holds the totals of the rows above it."
        if _TOTAL.fullmatch(label) and is_sum.any():
            raise InputError(f"{problem} Remove it, or it would be clustered as a row.")
        if is_sum.all() and len(row) > 1 and len(self._layout.sample) > 4:
            warnings.warn(
                f"{problem} It is clustered as a row; remove it if it is none.", stacklevel=2
            )

    def ids(self, column: Column) -> Iterator[Any]:
        position = self._position(column)
        unclear = "[^\\x00-\\x7f]" if self._file.encoding == _FALLBACK_ENCODING else "\ufffd"
        for batch in self._batches([position]):
            (cells,) = batch.columns
            row = pc.index(pc.match_substring_regex(cells, unclear), True).as_py()
            if row >= 0 and not self._file.certain:
                raise InputError(
                    f"The id {self._where(batch, position, row)} is not UTF-8. Name the file's "
                    "encoding with --encoding, for instance cp1252."
                )
            yield cells


def _holds_numbers(cell: str) -> bool:
    """Whether at least half of a cell's parts are numbers, and not as in "room 12"."""
    parts = re.split(r"[\s;|]+|, ", cell.strip("[]() \t"))
    numbers = list(filter(looks_numeric, parts))
    is_label = len(numbers) == 1 and numbers[0].isdigit() and not looks_numeric(parts[0])
    return 2 * len(numbers) >= len(parts) > 1 and not is_label
