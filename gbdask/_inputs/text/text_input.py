"""CSV, TSV and other text tables as input: one file, or many with the same columns."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.errors import InputError
from ..._base.types import Array
from ..._storage.containers import ZipFiles
from ..._storage.file_access import Files, digest
from ..read_options import TEXT_OPTIONS, WHITESPACE, Column, Options
from ..tables.spelling import MISSING, is_missing, looks_numeric, shown
from ..tables.table_columns import TableColumns, to_rows
from ..tables.table_files import partition_keys, partition_values, text_names
from ..tables.table_input import StreamedInput
from .layout import find_decimal
from .records import Batch
from .text_parts import TextPart, first_part, later_parts

_TOTAL = re.compile(r"\W*((grand|sub) ?)?(totals?|totale|sum|summe|suma|somme|gesamt)\W*", re.I)


class TextInput(StreamedInput):
    format = "text table"
    _dtype = np.dtype(np.float64)

    def __init__(self, files: Files, names: Sequence[str], options: Options) -> None:
        options.allow("a text file", *TEXT_OPTIONS)
        self._files, self._names, self.location = files, list(names), files.location
        self._first = first = first_part(files, names, options)
        layout = first.layout
        samples = [pa.array(layout.cells(i), pa.string()) for i in range(layout.grid.width)]
        index = {0: "an unnamed index"} if layout.has_unnamed_index else {}
        self._columns = columns = TableColumns(samples, layout.names, options, index)
        super().__init__(options, columns.selection, None)
        used = [column.position for column in columns.used]
        if options.decimal:
            decimal, grouped = options.decimal, True
        else:
            decimal, grouped = find_decimal(layout, used, first.path)
        columns.set_spelling(samples, decimal, grouped)
        self._announce(decimal)
        self._check_second_header(used)
        columns.warn(samples)
        self._warn_of_joined_fields()

    def _announce(self, decimal: str) -> None:
        layout, delimiter = self._first.layout, self._first.layout.grid.dialect.delimiter
        logging.getLogger("gbdask").info(
            "Reading %s with %s between fields, a decimal %s and %s%s.",
            self._first.path,
            {WHITESPACE: "spaces", "\t": "tabs"}.get(delimiter, repr(delimiter)),
            "point" if decimal == "." else "comma",
            f"the header on line {layout.header_line}" if layout.header_line else "no header",
            f"; skipped {layout.notes} line(s) of text above the table" if layout.notes else "",
        )

    def _check_second_header(self, used: Sequence[int]) -> None:
        first, *rest = self._first.layout.sample
        cells = [first.cells[i] for i in used]
        words = [cell for cell in cells if not is_missing(cell)]
        unasked = self.options.columns is None or len(words) > 1
        if rest and words and unasked and not any(map(looks_numeric, words)):
            raise InputError(
                f"Line {first.line} of {self._first.path} has {shown(words[0])} where a number "
                f"should be. If that line names the columns, give --header {first.line}; if it "
                "holds units, remove it; otherwise correct it."
            )

    def _warn_of_joined_fields(self) -> None:
        for position in self._columns.left_out("text"):
            cells = self._first.layout.cells(position)[:100]
            joined = [cell for cell in cells if _holds_numbers(cell)]
            if 2 * len(joined) > len(cells):
                warnings.warn(
                    f"Column {self._first.label(position)!r} was left out as text, but holds "
                    f"numbers, as in {shown(joined[0])}. If they are fields of their own, give "
                    "--delimiter; if they have units, remove those; or use --drop-columns.",
                    stacklevel=2,
                )

    def fingerprint(self) -> str | None:
        if self._names == [""] or isinstance(self._files, ZipFiles):
            return self._files.fingerprint_file(self._names[0])
        if (listing := self._files.listing()) is None:
            return None
        return digest({name: listing.get(name) for name in {*self._names, *text_names(listing)}})

    def _parts(self, warn: bool = False) -> Iterator[TextPart]:
        yield self._first
        yield from later_parts(self._first, self._names, self.options, warn)

    def _blocks(self) -> Iterator[Array]:
        for part in self._parts(warn=self.options.columns is None):
            yield from self._blocks_of(part)

    def _blocks_of(self, part: TextPart) -> Iterator[Array]:
        used = self._columns.used
        positions = [column.position for column in used]
        empty = list(filter(part.has, self._columns.left_out("empty")))
        others = set(range(self._first.layout.grid.width)).difference(positions, empty)
        label = sorted(filter(part.has, others))[:1]
        sums, last = np.zeros(self.n_columns), None
        hollow = first_hollow = between = 0  # lines of bare delimiters shift the row numbers
        for batch in part.batches([*positions, *empty, *label]):
            where = partial(_where, part, batch)
            block = to_rows(used, batch.columns, len(batch.lines), self._dtype, where)
            for cells, position in zip(batch.columns[len(used) :], empty, strict=False):
                _check_empty(cells, partial(where, self._first.label(position)))
            hollow += len(batch.hollow)
            first_hollow = first_hollow or min(batch.hollow, default=0)
            if batch.lines:
                between = hollow - sum(line > batch.lines[-1] for line in batch.hollow)
                with np.errstate(all="ignore"):
                    sums += np.nansum(block, axis=0)
                last = (batch.lines[-1], batch.columns[-1][-1].as_py(), block[-1])
            yield block
        if last:
            _check_totals(part, *last, sums)
        if between:
            warnings.warn(
                f"{between:,} line(s) between the rows of {part.path} have delimiters but no "
                f"values (the first is line {first_hollow}). They are not rows and get no label; "
                "match labels to rows with an id column.",
                stacklevel=2,
            )

    def ids(self, column: Column) -> Iterator[Any]:
        if column in partition_keys(self._names) and column not in (self._first.layout.names or ()):
            values, any_used = partition_values(self._names, str(column)), self._columns.used[0]
            for part in self._parts():
                for batch in part.batches([any_used.position]):
                    yield pa.repeat(values[part.file.name], len(batch.lines))
            return
        position, label = self._columns.locate(column)
        for part in self._parts():
            unclear = "\ufffd" if part.file.encoding.startswith("utf-8") else "[^\\x00-\\x7f]"
            for batch in part.batches([position]):
                (cells,) = batch.columns
                row = pc.index(pc.match_substring_regex(cells, unclear), True).as_py()
                if row >= 0 and not part.file.certain:
                    raise InputError(
                        f"The id {_where(part, batch, label, row)} is not UTF-8. Name the file's "
                        "encoding with --encoding, for instance cp1252."
                    )
                yield cells


def _where(part: TextPart, batch: Batch, label: Column, row: int) -> str:
    return f"on line {batch.lines[row]} of {part.path}, column {label!r},"


def _check_empty(cells: pa.Array, where: Callable[[int], str]) -> None:
    """A column that the sample showed empty must not be dropped with numbers in it."""
    missing = pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(cells)), pa.array(MISSING))
    for row in np.flatnonzero(~missing.to_numpy(zero_copy_only=False))[:1].tolist():
        if looks_numeric(cells[row].as_py()):
            raise InputError(
                f"There is a number {where(row)} but that column "
                "was left out because its first rows are empty. Name it in --columns "
                "(with --missing skip) or in --drop-columns."
            )


def _check_totals(part: TextPart, line: int, label: str, row: Array, sums: Array) -> None:
    with np.errstate(all="ignore"):
        is_sum = np.isclose(row, sums - row, rtol=1e-4, atol=0) & (row != 0)
    problem = f"Line {line} of {part.path} holds the totals of the rows above it."
    if _TOTAL.fullmatch(label) and is_sum.any():
        raise InputError(f"{problem} Remove it, or it would be clustered as a row.")
    if is_sum.all() and len(row) > 1 and len(part.layout.sample) > 4:
        warnings.warn(f"{problem} It is clustered as a row; remove it if it is none.", stacklevel=2)


def _holds_numbers(cell: str) -> bool:
    """Whether at least half of a cell's parts are numbers, and not as in "room 12"."""
    parts = re.split(r"[\s;|]+|, ", cell.strip("[]() \t"))
    numbers = list(filter(looks_numeric, parts))
    is_label = len(numbers) == 1 and numbers[0].isdigit() and not looks_numeric(parts[0])
    return 2 * len(numbers) >= len(parts) > 1 and not is_label
