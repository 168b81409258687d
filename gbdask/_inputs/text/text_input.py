"""CSV and other text tables. The first file decides the columns, and others are matched to it."""

from __future__ import annotations

import copy
import itertools
import logging
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.errors import InputError
from ..._base.text import listed
from ..._base.types import Array
from ..._storage.file_access import Files
from ..input_base import EMPTY_ROWS, Input
from ..read_options import TEXT_OPTIONS, WHITESPACE, Column, Options
from ..tables.spelling import MISSING, is_missing, looks_numeric, shown
from ..tables.table_columns import TableColumns, to_rows
from ..tables.table_input import Blocks, FileTableInput, StreamedInput
from ..values import NoRowsError
from .layout import TextLayout, find_decimal, find_layout
from .records import Batch
from .stream import TextFile, text_file
from .workbook import SHEET_DELIMITER, sheet

_TOTAL = re.compile(r"\W*((grand|sub) ?)?(totals?|totale|sum|summe|suma|somme|gesamt)\W*", re.I)
_MONTH_NAME = re.compile(r"\b(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec)[a-z]*\b.* [0-9]{4}")
_FALLBACK_ENCODING = "cp1252"


class TextInput(FileTableInput, StreamedInput):
    format = "text table"
    _dtype = np.dtype(np.float64)
    _kind, _allowed = "a text file", tuple(TEXT_OPTIONS)
    _keeps_hollow = False

    def __init__(self, files: Files, names: Sequence[str], options: Options) -> None:
        options.allow(self._kind, *self._allowed)
        self._files, self._names, self.location = files, list(names), files.location
        self._first = first = first_part(files, names, options)
        layout = first.layout
        samples = [pa.array(layout.cells(i), pa.string()) for i in range(layout.grid.width)]
        index = {0: "an unnamed index"} if layout.has_unnamed_index else {}
        index |= {0: "words"} if layout.grid.dialect.numbers else {}
        self._columns = columns = TableColumns(samples, layout.names, options, index)
        super().__init__(options, columns.selection, None)
        used = [column.position for column in columns.used if not column.kind]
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

    def allowing_missing(self, allowed: bool = True) -> Input:
        other = copy.copy(self)
        other._keeps_hollow = allowed
        return other

    def describe(self) -> dict[str, Any]:
        return super().describe() | ({EMPTY_ROWS: True} if self._keeps_hollow else {})

    def _parts(self, warn: bool = False) -> Iterator[TextPart]:
        return all_parts(self._first, self._names, self.options, warn)

    def _blocks(self) -> Blocks:
        for part in self._parts(warn=self.options.columns is None):
            name = self._files.stored_name(part.file.name)
            yield from ((name, block) for block in self._blocks_of(part))

    def _blocks_of(self, part: TextPart) -> Iterator[Array]:
        used = self._columns.used
        positions = [column.position for column in used]
        empty = list(filter(part.has, self._columns.left_out("empty")))
        others = set(range(self._first.layout.grid.width)).difference(positions, empty)
        others.update(column.position for column in used if column.kind)
        label = sorted(filter(part.has, others))[:1]
        sums, last = np.zeros(self.n_columns), None
        count = hollow = first_hollow = between = 0  # empty rows that are dropped shift the others
        for batch in part.batches([*positions, *empty, *label], self._keeps_hollow):
            where = partial(_where, part, batch)
            block = to_rows(used, batch.columns, len(batch.lines), self._dtype, where)
            for cells, position in zip(batch.columns[len(used) :], empty, strict=False):
                _check_empty(cells, partial(where, self._first.label(position)))
            count, hollow = count + len(block), hollow + len(batch.hollow)
            first_hollow = first_hollow or min(batch.hollow, default=0)
            if batch.lines:
                between = hollow - sum(line > batch.lines[-1] for line in batch.hollow)
                with np.errstate(all="ignore"):
                    sums += np.nansum(block, axis=0)
            for row in np.flatnonzero(~np.isnan(block).all(axis=1))[-1:].tolist():
                last = (batch.lines[row], batch.columns[-1][row].as_py(), block[row])
            yield block
        if last:
            _check_totals(part, *last, sums)
        if part.layout.declared_rows not in (None, count):
            raise InputError(
                f"{part.path} has {count:,} vectors, but its first line declares "
                f"{part.layout.declared_rows:,}. Copy it again or, if it was cut on purpose, "
                "correct or remove that line."
            )
        if between:
            warnings.warn(
                f"{between:,} line(s) between the rows of {part.path} have no values (the first is "
                f"line {first_hollow}). They get no label, so later labels move up. With --missing "
                "skip (GranularBalls(missing='skip')) they keep their places.",
                stacklevel=2,
            )

    def ids(self, column: Column) -> Iterator[Any]:
        if keys := self._keys(column):
            for part in self._parts():
                for batch in part.batches([self._columns.used[0].position], self._keeps_hollow):
                    yield pa.repeat(keys[part.file.name], len(batch.lines))
            return
        position, label = self._columns.locate(column)
        for part in self._parts():
            unclear = "\ufffd" if part.file.encoding.startswith("utf-8") else "[^\\x00-\\x7f]"
            for batch in part.batches([position], self._keeps_hollow):
                (cells,) = batch.columns
                row = pc.index(pc.match_substring_regex(cells, unclear), True).as_py()
                if row >= 0 and not part.file.certain:
                    raise InputError(
                        f"The id {_where(part, batch, label, row)} is not UTF-8. Name the file's "
                        "encoding with --encoding, for instance cp1252."
                    )
                yield cells


class WorkbookInput(TextInput):
    """A sheet is read as the text table that it would be saved as. Its rows are the lines."""

    format = "Excel workbook"
    _kind, _allowed = "an Excel workbook", ("array", "header", "decimal")

    def _announce(self, decimal: str) -> None:
        line = self._first.layout.header_line
        header = f"the header in row {line}" if line else "no header"
        logging.getLogger("gbdask").info("Reading %s with %s.", self._first.path, header)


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
    if _MONTH_NAME.search(cell):
        return False
    parts = re.split(r"[\s;|]+|, ", cell.strip("[]() \t"))
    numbers = list(filter(looks_numeric, parts))
    is_label = len(numbers) == 1 and numbers[0].isdigit() and not looks_numeric(parts[0])
    return 2 * len(numbers) >= len(parts) > 1 and not is_label


@dataclass(frozen=True)
class TextPart:
    """One file. Its columns are asked for by their positions in the first file."""

    file: TextFile
    layout: TextLayout
    table_names: Sequence[str] | None  # the first file's
    moved: Sequence[int | None] | None = None  # where each of those is here, if elsewhere

    @property
    def path(self) -> str:
        return self.file.path

    def label(self, position: int) -> Column:
        return position if self.table_names is None else self.table_names[position]

    def has(self, position: int) -> bool:
        return self.moved is None or self.moved[position] is not None

    def _own(self, position: int) -> int:
        if (own := position if self.moved is None else self.moved[position]) is None:
            raise InputError(
                f"{self.path} lacks the column {self.label(position)!r} of the first file, or has "
                f"it twice; its header has {listed(map(repr, self.layout.names or ()), 5)}. Give "
                "each file the same header, or use --drop-columns."
            )
        return own

    def batches(self, positions: Sequence[int], keeps_hollow: bool) -> Iterator[Batch]:
        own = list(map(self._own, positions))
        grid = replace(self.layout.grid, keeps_hollow=keeps_hollow)
        with self.file.open() as stream:
            yield from grid.batches(stream, own, self.path)


def _opened(files: Files, name: str, options: Options) -> TextPart:
    is_workbook = files.read(name, 0, 4) == b"PK\x03\x04"
    file = (
        sheet(files, name, options.array)
        if is_workbook
        else text_file(files, name, options.encoding)
    )
    options = replace(options, delimiter=SHEET_DELIMITER) if is_workbook else options
    layout = find_layout(file, options)
    if not file.certain and "\ufffd" in "".join(layout.names or ()):
        file = replace(file, encoding=_FALLBACK_ENCODING)
        layout = find_layout(file, options)
    return TextPart(file, layout, layout.names)


def first_part(files: Files, names: Sequence[str], options: Options) -> TextPart:
    """Open the first file that has rows."""
    for name in names[:-1]:
        with suppress(NoRowsError):
            part = _opened(files, name, options)
            break
    else:
        part = _opened(files, names[-1], options)
    if not part.file.certain and part.file.encoding == _FALLBACK_ENCODING:
        example = next((name for name in part.layout.names or () if not name.isascii()), "")
        warnings.warn(
            f"{part.path} is not UTF-8, so its column names were read as {_FALLBACK_ENCODING}, "
            f"which gives {example!r}. If that is wrong, give --encoding. "
            "The numbers do not depend on it.",
            stacklevel=2,
        )
    return part


def all_parts(
    first: TextPart, names: Sequence[str], options: Options, warn: bool
) -> Iterator[TextPart]:
    """Open each file that has rows. ``warn`` of columns that the first file lacks."""
    layout = first.layout
    alike = replace(options, delimiter=layout.grid.dialect.delimiter, header=layout.header_line)
    known = set(layout.names or ())
    for name in names:
        if name == first.file.name:
            yield first
            continue
        try:
            part = _like(first, name, alike, options)
        except NoRowsError:
            yield from _of_empty_rows(first, name, options)
            continue
        added = [name for name in part.layout.names or () if name not in known]
        if (
            warn and 0 < len(added) < part.layout.grid.width
        ):  # with no name in common, it is refused
            known.update(added)
            warnings.warn(
                f"Column {listed(map(repr, added))} was left out: {part.path} has it, but the "
                f"first file, {first.path}, does not. Give only the files that have it, or name "
                "the columns to use in --columns to go on without this warning.",
                stacklevel=2,
            )
        yield part


def _of_empty_rows(first: TextPart, name: str, options: Options) -> Iterator[TextPart]:
    """A file with no values may still have empty rows, if it begins as the first file does."""
    if type(first.file) is TextFile:  # a sheet ends at its last value
        files, heads = (first.file, text_file(first.file.files, name, options.encoding)), []
        for file in files:
            with file.open() as stream:
                heads.append(list(itertools.islice(stream, first.layout.grid.first_line - 1)))
        if heads[0] == heads[1]:
            yield replace(first, file=files[1], layout=replace(first.layout, declared_rows=None))


def _like(first: TextPart, name: str, alike: Options, options: Options) -> TextPart:
    """Read a file as the first was read, unless it has its own way to the same names."""
    files, wanted = first.file.files, first.layout.names
    if wanted is None:
        part = _opened(files, name, alike)
        if part.layout.grid.width != first.layout.grid.width:
            raise InputError(
                f"{part.path} has {part.layout.grid.width:,} columns, but {first.path} has "
                f"{first.layout.grid.width:,}. Give the files the same columns, or a header each."
            )
        return part
    found: list[TextPart] = []
    failures: list[InputError] = []
    for attempt in (alike, options):
        try:
            found.append(_opened(files, name, attempt))
        except InputError as error:
            failures.append(error)
        if found and found[-1].layout.names == wanted:
            return found[-1]
    if not found:
        raise failures[-1]
    part = max(found, key=lambda part: len(set(wanted).intersection(part.layout.names or ())))
    places: dict[str, int | None] = {}
    for position, own in enumerate(part.layout.names or ()):
        places[own] = None if own in places else position
    is_single = {name: count == 1 for name, count in Counter(wanted).items()}
    moved = [places.get(name) if is_single[name] else None for name in wanted]
    return replace(part, table_names=wanted, moved=moved)
