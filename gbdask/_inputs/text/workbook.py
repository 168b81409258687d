"""A sheet of an .xlsx workbook as a stream of text, so that it is judged as any text table is."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import IO, Any

from ..._base.errors import InputError, ParameterError
from ..._base.text import listed
from ..._storage.file_access import Files
from ..tables.spelling import looks_numeric
from .layout import SAMPLE_LINES
from .stream import TextFile, check_expansion

SHEET_DELIMITER = "|"  # which no spelling of a number has


@contextmanager
def _workbook(files: Files, name: str) -> Iterator[Any]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"{files.path(name)} is an Excel workbook. To read it, install gbdask's excel extra."
        ) from None
    with files.open(name) as file, files.reading(name):
        with zipfile.ZipFile(file) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        check_expansion(unpacked, files.size(name), files.path(name))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Without the empty cells that end a row, or the empty rows that end the sheet."""
    sheet.reset_dimensions()  # some writers declare too few rows
    empty = 0
    for values in sheet.iter_rows(values_only=True):
        cells = list(map(_spelt, values))
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield from [*[[]] * empty, cells]
        empty = 0 if cells else empty + 1


def _spelt(value: Any) -> str:
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)


class _SheetText(io.RawIOBase):
    """Rows as lines of text, all at least as wide as the first ones."""

    def __init__(self, rows: Iterator[list[str]]) -> None:
        first = list(itertools.islice(rows, SAMPLE_LINES))
        self._rows, self._width = itertools.chain(first, rows), max(map(len, first), default=0)
        self._rest = b""

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        if not self._rest and (row := next(self._rows, None)) is not None:
            line, padding = io.StringIO(), [""] * (self._width - len(row))
            csv.writer(line, delimiter=SHEET_DELIMITER).writerow(
                row + padding if row or padding[1:] else []
            )
            self._rest = line.getvalue().encode()
        data, self._rest = self._rest[: len(target)], self._rest[len(target) :]
        target[: len(data)] = data
        return len(data)


@dataclass(frozen=True)
class _Sheet(TextFile):
    title: str

    @property
    def path(self) -> str:
        return f"sheet {self.title!r} of {super().path}"

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        with _workbook(self.files, self.name) as book:
            lines = io.BufferedReader(_SheetText(_rows(book[self.title])))
            yield io.TextIOWrapper(lines, "utf-8", newline="")


def _has_numbers(sheet: Any) -> bool:
    first = itertools.islice(_rows(sheet), SAMPLE_LINES)
    return sum(any(map(looks_numeric, row)) for row in first) > 1


def sheet(files: Files, name: str, title: str | None) -> TextFile:
    """The sheet of this title, or else the only visible one that holds more than notes."""
    with _workbook(files, name) as book:
        titles = [each.title for each in book.worksheets]
        visible = (each for each in book.worksheets if each.sheet_state == "visible")
        filled = [] if title else [each for each in visible if next(_rows(each), None)]
        found = (
            [title]
            if title
            else [each.title for each in list(filter(_has_numbers, filled)) or filled]
        )
    if title and title not in titles:
        raise ParameterError(
            f"There is no sheet {title!r} in {files.path(name)}. "
            f"It has {listed(map(repr, titles))}."
        )
    if len(found) > 1:
        raise InputError(
            f"{files.path(name)} has several sheets. Choose one with --array (array= in Python): "
            f"{listed(map(repr, found))}."
        )
    return _Sheet(files, name, "utf-8", True, (found or titles)[0])
