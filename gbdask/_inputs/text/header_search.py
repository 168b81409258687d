"""Find where the data of a text table begins, and the line that names its columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..tables.spelling import is_missing, looks_numeric, shown, why_unusable
from .records import Record

_JUDGED_CELLS = 20_000


class Start(NamedTuple):
    header: Record | None
    first_line: int  # of the data


class HeaderSearch:
    """Judges the first records of a file, none of them blank, by the later ones."""

    def __init__(self, records: Sequence[Record], fields: int, delimiter: str, path: str) -> None:
        self._records, self._fields, self._delimiter, self._path = records, fields, delimiter, path
        regular = [record for record in records if len(record.cells) == fields]
        self._filled = max(record.filled for record in regular)
        with_numbers = [record for record in regular if any(map(looks_numeric, record.cells))]
        self._body = (with_numbers[1:] or with_numbers)[-max(5, _JUDGED_CELLS // fields) :]
        self._numeric = [
            i for i in range(fields) if why_unusable(row.cells[i] for row in self._body) is None
        ]

    def find(self) -> Start:
        records = self._records
        first = next((i for i, record in enumerate(records) if self._is_data(record)), None)
        if first is None:
            named = next((r for r in records if self._fits(r)), records[0])
            return Start(named, named.last_line + 1)
        header = self._header_among(records[:first]) or self._numeric_header(records[first])
        if header:
            return Start(header, header.last_line + 1)
        while first and self._may_be_data(records[first - 1]):
            first -= 1
        if first:
            self._check_title(records[first - 1])
        self._check_decimal_commas(records[first - 1] if first else None)
        for record in records[:first]:
            if self._may_be_data(record) and len(record.cells) > 1:
                raise self._ambiguous(record, "may be data or a note")
        return Start(None, records[first].line)

    def _fits(self, record: Record) -> bool:
        return len(record.cells) >= self._filled and record.filled <= self._fields

    def _in_numeric_columns(self, record: Record) -> list[str]:
        return [record.cells[i].strip() for i in self._numeric if i < len(record.cells)]

    def _is_data(self, record: Record) -> bool:
        """Whether most of a record is filled, and not as the notes above a table are."""
        if not self._fits(record) or is_comment(record):
            return False
        numbers = sum(map(looks_numeric, self._in_numeric_columns(record)))
        return 2 * numbers > len(self._numeric)

    def _may_be_data(self, record: Record) -> bool:
        """Whether a record that is sparse or of the wrong length is still too numeric to skip."""
        filled = [cell for cell in record.cells if cell.strip()]
        if is_comment(record) or (len(filled) == 1 and not _is_value(filled[0])):
            return False  # a title, perhaps padded to the table's width
        cells = self._in_numeric_columns(record) if self._fits(record) else filled
        values = sum(map(_is_value, cells))
        return values == len(cells) or (values > 1 and 2 * values >= len(cells))

    def _header_among(self, above: Sequence[Record]) -> Record | None:
        """Of the adjacent lines of words nearest to the data, take the one with the most names."""
        found: list[Record] = []
        for record in above:
            if found and self._fits(record) and self._has_values(record):
                break
            named = self._as_header(record, is_last=record is above[-1])
            if named and (record is above[-1] or not is_comment(record)):
                adjacent = found and found[-1].last_line + 1 == record.line
                found = [*found, named] if adjacent else [named]
        return max(found, key=lambda r: len(set(self._words(r))), default=None)

    def _has_values(self, record: Record) -> bool:
        return self._may_be_data(record) or any(
            map(looks_numeric, self._in_numeric_columns(record))
        )

    def _words(self, record: Record) -> list[str]:
        cells = self._in_numeric_columns(record)
        return [cell for cell in cells if not _is_value(cell)]

    def _as_header(self, record: Record, is_last: bool) -> Record | None:
        record = uncommented(record, self._fields)
        if is_last and len(record.cells) == self._fields - 1 and self._has_row_names(record):
            record = record._replace(cells=["", *record.cells])
        if not self._fits(record):
            return None
        cells = self._in_numeric_columns(record)
        named = len(cells) - (self._numeric[:1] == [0] and not cells[0])
        words, numbers = self._words(record), list(filter(looks_numeric, cells))
        if not words or 2 * len(words) < named or 2 * sum(map(bool, record.cells)) < self._filled:
            return None
        if not all(number.isdigit() for number in numbers):
            raise self._ambiguous(record, "mixes words and numbers")
        is_title = self._filled == 2 and not record.cells[1].strip()
        return None if is_title else record

    def _has_row_names(self, record: Record) -> bool:
        """R writes no name above the row names, which are words or count the rows."""
        if len(record.cells) < 2 or any(map(looks_numeric, record.cells)):
            return False
        names = [row.cells[0] for row in self._body]
        return 0 not in self._numeric or (counts_rows(names) and names == sorted(names, key=int))

    def _numeric_header(self, record: Record) -> Record | None:
        """Tell column numbers, years or wavelengths from a first row of data, or else ask."""
        cells = self._in_numeric_columns(record)
        body = [self._in_numeric_columns(row) for row in self._body if row.line > record.line]
        whole = all(re.fullmatch("[-+]?[0-9]*", cell) for row in body for cell in row)
        named = [cell.strip() for cell in record.cells[: record.filled]]
        if named[:1] == [""] and named[1:] == list(map(str, range(len(named) - 1))):
            return record
        if body and named == list(map(str, range(len(named)))):  # as pandas names columns
            if not whole and len(named) > 2:
                return record
            if not whole or len(named) > 2:
                raise self._ambiguous(record, "may be the column numbers or a row of data")
        if self._words(record):
            raise self._ambiguous(
                record, f"mixes numbers and words, such as {shown(self._words(record)[0])}"
            )
        if _is_scale(cells, body):
            raise self._ambiguous(record, "may name the columns or be a row of data")
        return None

    def _check_title(self, record: Record) -> None:
        """Refuse to take for a title what may be the header of a misread table."""
        if is_comment(record):
            return
        if sum(bool(cell.strip()) for cell in record.cells) > 1 and not record.cells[0].endswith(
            ":"
        ):
            problem = f"has {len(record.cells)} fields, but the rows below it have {self._fields}"
            raise self._ambiguous(record, problem)

    def _check_decimal_commas(self, above: Record | None) -> None:
        """Two columns of digits may be one, under a single name or with fractions such as 05."""
        rows = [",".join(row.cells) for row in self._body]
        if self._delimiter != "," or not all(re.fullmatch("-?[0-9]+,[0-9]+", row) for row in rows):
            return
        named = above is not None and len(above.cells) == 1 and not is_comment(above)
        if self._fields == 2 and (named or any(re.search("^-0,|,0[0-9]", row) for row in rows)):
            raise InputError(
                f"Lines of {self._path} such as {shown(rows[0])} may hold one number or two. Give "
                "--decimal , if they are one column, or --header 0 if they are two with no names."
            )

    def _ambiguous(self, record: Record, problem: str) -> InputError:
        return InputError(
            f"Line {record.line} of {self._path} {problem}: {shown(', '.join(record.cells))}. Give "
            f"--header {record.line} if it names the columns, or --header 0 if no line does."
        )

    def find_headless(self) -> Start:
        """Skip only what cannot be data: comments, and titles with no number in their place."""
        for record in self._records:
            is_row = (
                self._fits(record) and sum(bool(c.strip()) for c in record.cells) >= self._filled
            )
            if (
                self._may_be_data(record)
                or self._is_data(record)
                or (is_row and not is_comment(record))
            ):
                return Start(None, record.line)
        return Start(None, self._records[0].line)


def _is_value(cell: str) -> bool:
    return looks_numeric(cell) or is_missing(cell)


def is_comment(record: Record) -> bool:
    """A first cell such as "#12" or "#N/A" is data, and a lone "#" is a column's name."""
    first = record.cells[0]
    if not first.startswith("#") or is_missing(first):
        return False
    return first.startswith("# ") or not any(map(looks_numeric, record.cells[1:])) or first == "#"


def uncommented(record: Record, fields: int) -> Record:
    """Remove the "# " that ``numpy.savetxt`` puts before a header."""
    first, *rest = record.cells
    if first == "#" and len(rest) == fields:
        return record._replace(cells=rest)
    return record._replace(cells=[first.removeprefix("# "), *rest])


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether these are distinct whole numbers, as a frame's index is even after a shuffle."""
    return all(re.fullmatch(" *[0-9]+", cell) for cell in cells) and len(set(cells)) == len(cells)


def _is_scale(cells: list[str], body: list[list[str]]) -> bool:
    """Whether numbers are consecutive years, or run one way and lie far from all that follow."""
    try:
        top, rest = (np.char.replace(x, ",", ".").astype(float) for x in (cells, body or [cells]))
    except ValueError:
        top = np.array(
            [float(cell) if cell.isdigit() and cell.isascii() else np.nan for cell in cells]
        )
        rest = top[None]
    with np.errstate(all="ignore"):
        steps = np.diff(top)
        if len(top) < 2 or not ((steps > 0).all() or (steps < 0).all()):
            return False
        low, high = rest.min(axis=0), rest.max(axis=0)
        years = (np.abs(top - 1950) <= 150).all() and (np.abs(steps) == 1).all()
        far = (np.maximum(low - top, top - high) > 3 * (high - low)).all()
    return bool(years or (far and len(top) > 2 and len(rest) >= 10))
