"""Split the lines of a text table into fields, keeping each record's line number."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..._base.errors import InputError
from ..read_options import WHITESPACE
from ..tables.spelling import shown
from .stream import LONGEST_LINE, read_line

BATCH_CHARACTERS = 2**22
BLANK = " \t\r\n\x00\x1a\u00a0"


class Record(NamedTuple):
    line: int
    cells: list[str]
    last_line: int

    @property
    def filled(self) -> int:
        """The number of cells up to the last that is not blank."""
        count = len(self.cells)
        while count and not self.cells[count - 1].strip():
            count -= 1
        return count


class Batch(NamedTuple):
    lines: Sequence[int]
    columns: list[pa.Array]  # strings
    hollow: list[int]  # the empty rows that are not among ``lines``


class BrokenQuoteError(InputError):
    """A quotation mark opens a field that is never properly closed."""


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    padded: bool = False  # whether spaces may come between a delimiter and a quotation mark
    numbers: int = 0  # after a word, which is never quoted and may be any text, as GloVe writes

    def tidy(self, line: str) -> str:
        if self.numbers and line.strip():
            word = line.rstrip(" \r\n").rsplit(" ", self.numbers)[0]
            word = word.partition(" ")[0] if re.search(r" -?[0-9]+\.[0-9e-]+$", word) else word
            return '"' + word.replace('"', '""') + '"' + line[len(word) :].rstrip() + "\n"
        if self.delimiter != WHITESPACE:
            return line
        return (line.strip() if '"' in line else " ".join(line.split())) + "\n"

    def records(self, lines: Iterable[str], first_line: int, path: str) -> Iterator[Record]:
        """Yield every record, blank ones too. Takes no line that it does not need."""
        csv.field_size_limit(max(csv.field_size_limit(), LONGEST_LINE))
        taken: list[str] = []

        def remembering() -> Iterator[str]:
            for line in lines:
                taken.append(self.tidy(line))
                yield taken[-1]

        line = first_line
        try:
            for cells in self._reader(remembering(), strict=False):
                if len(taken) > 1:  # a stray quotation mark would swallow rows without a word
                    list(self._reader(taken, strict=True))
                yield Record(line, cells, line + len(taken) - 1)
                line += len(taken)
                taken.clear()
        except csv.Error:
            raise BrokenQuoteError(
                f"A quotation mark on line {line} of {path} is never properly closed: "
                f"{shown(taken[0].rstrip())}. Close it or remove it."
            ) from None

    def _reader(self, lines: Iterable[str], strict: bool) -> Iterator[list[str]]:
        padded = self.padded or self.delimiter == WHITESPACE
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=padded, strict=strict)

    def ends_open(self, line: str) -> bool:
        return '"' in line and len(list(self._reader([line, "x\n"], strict=False))) < 2


@dataclass(frozen=True)
class Grid:
    """Where the data of a text table lies."""

    dialect: Dialect
    first_line: int
    width: int
    fields: int  # in a usual record: ``width`` and any blank ones that trailing delimiters make
    keeps_hollow: bool = False  # whether an empty row is one of missing values, or is no row

    def is_hollow(self, record: Record) -> bool:
        """Whether a blank record is an empty row: it has delimiters, or needs none."""
        return len(record.cells) > 1 or self.width == 1

    def is_blank(self, record: Record) -> bool:
        """A lone "" is how a missing value is written in a table with one column."""
        if self.width == 1 and record.cells == [""]:
            return False
        return not "".join(record.cells).strip(BLANK)

    def batches(self, stream: IO[str], positions: Sequence[int], path: str) -> Iterator[Batch]:
        """Read some columns of all the data, as text."""
        line = 1 + sum(1 for _ in itertools.islice(stream, self.first_line - 1))
        while text := stream.read(BATCH_CHARACTERS):
            lines = io.StringIO(text + read_line(stream, f"A line of {path}"), "").readlines()
            batch, after = self._split_quickly(lines, line, positions), line + len(lines)
            if batch is None:
                later = iter(lambda: read_line(stream, f"A line of {path}"), "")
                records = self.dialect.records(itertools.chain(lines, later), line, path)
                batch, after = self._split_carefully(records, after - 1, positions, path)
            line = after
            yield batch

    def _split_quickly(self, lines: list[str], line: int, positions: Sequence[int]) -> Batch | None:
        """Let Arrow split lines that are one regular record each. Return None for any others."""
        dialect, blank = self.dialect, BLANK + self.dialect.delimiter + '"'
        spaces = " \t\r\n".replace("\t" if dialect.delimiter == "\t" else "", "")
        numbers: Sequence[int] = range(line, line + len(lines))
        if not all(text.lstrip(blank) for text in lines):
            numbers = [number for number, text in enumerate(lines, line) if text.strip(spaces)]
            lines = [text for text in lines if text.strip(spaces)]
            are_rows = self.keeps_hollow or all(text.lstrip(blank) for text in lines)
            if not lines or not are_rows or self.width == 1:
                return None
        if dialect.delimiter == WHITESPACE:
            lines = list(map(dialect.tidy, lines))
        if dialect.padded or not dialect.delimiter.isascii() or dialect.ends_open(lines[-1]):
            return None
        data, names = "".join(lines).encode(), [f"f{i}" for i in range(self.fields)]
        wanted = [names[i] for i in positions] + names[self.width :]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=dialect.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        extras = (pc.max(pc.binary_length(extra)).as_py() for extra in columns[len(positions) :])
        if len(table) != len(lines) or any(extras):
            return None
        return Batch(numbers, columns[: len(positions)], [])

    def _split_carefully(
        self, records: Iterator[Record], last_line: int, positions: Sequence[int], path: str
    ) -> tuple[Batch, int]:
        """Take records up to a line, or past it to finish one. Also return the next line."""
        kept, hollow = [], []
        for record in records:
            if not self.is_blank(record):
                if len(record.cells) != self.width:
                    self.check_width(record, path)
                kept.append(record)
            elif self.is_hollow(record) and self.keeps_hollow:
                kept.append(record._replace(cells=[""] * self.width))
            elif self.is_hollow(record):
                hollow.append(record.line)
            if record.last_line >= last_line:
                break
        columns = [pa.array([row.cells[i] for row in kept], pa.string()) for i in positions]
        return Batch([row.line for row in kept], columns, hollow), record.last_line + 1

    def check_width(self, record: Record, path: str) -> None:
        if len(record.cells) < self.width or record.filled > self.width:
            raise InputError(
                f"Line {record.line} of {path} has {len(record.cells)} field(s), but the table has "
                f"{self.width}: {shown(self.dialect.delimiter.join(record.cells))}. Correct or "
                "remove that line; if the table is misread, give --delimiter and --header."
            )


def line_batches(stream: IO[str], path: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    """The rest of the lines, in batches, each with the number of its first line."""
    while text := stream.read(BATCH_CHARACTERS):
        lines = io.StringIO(text + read_line(stream, f"A line of {path}"), None).readlines()
        yield first, lines
        first += len(lines)
