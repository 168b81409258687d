"""Work out the layout of a text table from its first lines: delimiter, header and decimal mark."""

from __future__ import annotations

import contextlib
import itertools
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._base.errors import InputError
from ..read_options import WHITESPACE, Options
from ..tables.spelling import is_missing, looks_numeric, marks_of, shown
from ..values import NoRowsError
from .header_search import HeaderSearch, Start, counts_rows, uncommented
from .records import BLANK, BrokenQuoteError, Dialect, Grid, Record
from .stream import TextFile, check_fields, read_line

SAMPLE_LINES = 1000
_SAMPLE_CHARACTERS = 2**20
_FEWEST_LINES = 20
_SHORTEST_VECTOR = 10  # of a word; fewer numbers make an ordinary table
_MOST_BLANK_LINES = 100_000
_MOST_CHARACTERS = 2**25
_JSON_KEY = re.compile(r'{?\s*"[^"]+": ?[-0-9"\[{ntf]')
_RARE_IN_TEXT = "\t;|"
_VECTOR_FIELD = re.compile(r'(^|[,;\t|])"?\[+ *-?[0-9][-+.e0-9]*,? +-?[0-9]')
_TRIAL_RECORDS = 200
_TRIAL_CELLS = 5000


@dataclass(frozen=True)
class TextLayout:
    grid: Grid
    names: list[str] | None
    header_line: int  # 0 if there is none
    notes: int  # how many lines above the table are neither blank nor its header
    sample: list[Record]  # the first rows that are as wide as the table
    declared_rows: int | None = None  # by word2vec's first line

    def cells(self, position: int) -> list[str]:
        return [row.cells[position] for row in self.sample]

    @property
    def has_unnamed_index(self) -> bool:
        names = self.names or []
        return len(names) > 1 and names[0] == "" and counts_rows(self.cells(0))


def find_layout(file: TextFile, options: Options) -> TextLayout:
    lines, is_whole = _first_lines(file, options)
    if vectors := _word_vectors(lines, options, file.path):
        return vectors
    dialect = find_dialect(lines, options)
    everything = _records(file, dialect, lines, is_whole, options)
    records = [record for record in everything if "".join(record.cells).strip(BLANK)]
    if not records:
        raise _no_rows(file, is_whole)
    below = [record for record in records if record.line > (options.header or 0)]
    fields = usual_length(below or records)
    header, first_line = _start(records, fields, dialect.delimiter, options.header, file.path)
    data = [record for record in records if record.line >= first_line]
    if not data:
        raise _no_rows(file, is_whole)
    regular = [record for record in data if len(record.cells) == fields] or data
    width = max(record.filled for record in (*regular, *filter(None, [header])))
    if header and len(header.cells) < width:
        raise InputError(
            f"The header on line {header.line} of {file.path} has {len(header.cells)} field(s), "
            f"but the rows have {width}. Correct it, or give --delimiter, --decimal or --header."
        )
    notes = len(records) - len(data) - bool(header)
    if not header and not notes:  # the first rows may be empty
        first_line = min([first_line, *(r.line for r in everything if len(r.cells) >= width)])
    grid = Grid(dialect, first_line, width, max(fields, width))
    for record in data:
        grid.check_width(record, file.path)
    names = header and [_name(cell) for cell in header.cells[:width]]
    return TextLayout(grid, names, header.line if header else 0, notes, data)


def _word_vectors(lines: list[str], options: Options, path: str) -> TextLayout | None:
    """A word and its numbers on each line. word2vec has the count of both on a line above."""
    if options.header or options.delimiter not in (None, WHITESPACE) or options.decimal == ",":
        return None
    counts = re.fullmatch(r"([0-9]+) ([0-9]+)\s*", lines[0])
    body = [line for line in lines[bool(counts) :] if line.strip()]
    rows = [line.rstrip(" \r\n").split(" ") for line in body[:_FEWEST_LINES]]
    length = len(rows[0]) - 1 if rows else 0
    if (int(counts[2]) != length or length < 2) if counts else length < _SHORTEST_VECTOR:
        return None
    try:
        vectors = np.array([row[-length:] for row in rows], float)
    except ValueError:
        return None
    words = [row[0] for row in rows]
    are_words = sum(not looks_numeric(w) and not is_missing(w) and w[-1] != '"' for w in words)
    steps = np.diff(vectors[0])
    is_header = (steps > 0).all() or (steps < 0).all() or (vectors[0] % 1 == 0).all()
    if not counts and (2 * are_words <= len(words) or is_header or words[0] == "#"):
        return None
    grid = Grid(Dialect(WHITESPACE, numbers=length), 1 + bool(counts), length + 1, length + 1)
    records = grid.dialect.records(lines[bool(counts) :], grid.first_line, path)
    sample = [record for record in records if not grid.is_blank(record)]
    for record in sample:
        grid.check_width(record, path)
    return TextLayout(grid, None, 0, 0, sample, int(counts[1]) if counts else None)


def _no_rows(file: TextFile, is_whole: bool = True) -> InputError:
    if not is_whole:  # so it must not be passed over as an empty shard
        return InputError(
            f"The first {SAMPLE_LINES:,} rows of {file.path} are empty, so its layout cannot be "
            "worked out. Save it as Parquet, or write its missing values as NA."
        )
    return NoRowsError(f"There are no rows of data in {file.path}. Check the step that wrote it.")


def _first_lines(file: TextFile, options: Options) -> tuple[list[str], bool]:
    """Return a sample, and whether it is the whole file."""
    lines: list[str] = []
    count = blank = size = 0
    with file.open() as stream:
        while line := read_line(stream, place := f"Line {len(lines) + 1} of {file.path}"):
            check_fields(line, place, options)
            lines.append(line)
            if len(lines) > (options.header or 0):
                count, blank, size = count + 1, blank + line.isspace(), size + len(line)
            if blank > _MOST_BLANK_LINES:
                raise InputError(
                    f"Over {_MOST_BLANK_LINES:,} of the first lines of {file.path} are blank. "
                    "Remove them."
                )
            rows = count - blank
            is_large = size > (_SAMPLE_CHARACTERS if rows >= _FEWEST_LINES else _MOST_CHARACTERS)
            if rows >= SAMPLE_LINES or is_large:
                break
    text = [line.strip() for line in lines if line.strip()]
    if not text:
        raise _no_rows(file)
    if text[0][0] + text[-1][-1] in ("[]", "{}", "<>") or re.match(
        r'\[\s*[\[{]|{\s*"', "".join(text[:2])
    ):
        raise InputError(
            f"{file.path} looks like markup or a printed object, not a table or JSON records. "
            "Save it as CSV, Parquet or .npy."
        )
    if 2 * sum(bool(_JSON_KEY.match(line)) for line in text) > len(text):
        raise InputError(
            f"{file.path} looks like JSON, but begins with {shown(text[0])}. Remove whatever "
            "comes before the first record."
        )
    return lines, not line


def _records(
    file: TextFile, dialect: Dialect, lines: list[str], is_whole: bool, options: Options
) -> list[Record]:
    skipped = max((options.header or 1) - 1, declared_delimiter(lines) is not None)
    records: list[Record] = []
    with contextlib.suppress(*(() if is_whole else (BrokenQuoteError,))):  # cut off by the sample
        for record in dialect.records(lines[skipped:], skipped + 1, file.path):
            records.append(record)
    return records[:-1] if not is_whole and records[1:] else records


def _start(
    records: list[Record], fields: int, delimiter: str, header_line: int | None, path: str
) -> Start:
    if not header_line:
        search = HeaderSearch(records, fields, delimiter, path)
        return search.find() if header_line is None else search.find_headless()
    if records[0].line != header_line:
        raise InputError(f"Line {header_line} of {path} is blank; give another --header.")
    return Start(uncommented(records[0], fields), records[0].last_line + 1)


def _name(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().lstrip("\ufeff"))


def find_decimal(layout: TextLayout, positions: Sequence[int], path: str) -> tuple[str, bool]:
    """Return the decimal mark, and whether the other mark is seen to separate thousands."""
    votes: Counter[str] = Counter()
    grouping, unclear, doubtful = set(), [], []
    for position in positions:
        cells = layout.cells(position)
        has_integers = any(re.fullmatch(" *-?[0-9]{1,3} *", cell) for cell in cells)
        for row, cell in zip(layout.sample, cells, strict=True):
            marks = marks_of(cell) if "," in cell or "." in cell else ""
            if len(marks) == 1:
                votes[marks] += 1
                if cell.count(",") + cell.count(".") > 1:
                    grouping.add(marks)
            elif marks and (
                "," in cell or (has_integers and layout.grid.dialect.delimiter in ";\t")
            ):
                unclear.append((row.line, cell))
            elif marks and layout.grid.dialect.delimiter == ";":
                doubtful.append((row.line, cell))
    if unclear and not votes:
        line, cell = min(unclear)
        raise InputError(
            f"In {shown(cell)} on line {line} of {path}, the mark may begin the decimals or "
            "separate thousands. Say which mark is the decimal one: --decimal . or --decimal ,"
        )
    if doubtful and not votes:
        line, cell = min(doubtful)
        warnings.warn(
            f"{shown(cell)} on line {line} of {path} is ambiguous: with semicolons between fields, "
            "the point often separates thousands, and no other number shows whether it does. It "
            "is read as a decimal point. Say which mark is the decimal one: --decimal . or "
            "--decimal ,",
            stacklevel=2,
        )
    decimal = "," if votes[","] > votes["."] else "."
    return decimal, decimal in grouping


def find_dialect(lines: Sequence[str], options: Options) -> Dialect:
    declared = declared_delimiter(lines)
    if options.delimiter or declared:
        delimiters = options.delimiter or declared or ""
    elif options.decimal == "," and not any('"' in line for line in lines):
        delimiters = _RARE_IN_TEXT + WHITESPACE
    else:
        delimiters = _RARE_IN_TEXT + "," + WHITESPACE
    if len(delimiters) > 1 and any("[" in line and _VECTOR_FIELD.search(line) for line in lines):
        delimiters = delimiters.replace(WHITESPACE, "")  # spaces would cut its items apart
    skipped = max(0, (options.header or 0) - 1)
    dialects = [Dialect(delimiter) for delimiter in delimiters]
    for delimiter in delimiters.replace(WHITESPACE, ""):
        padding = re.compile(f'(^|{re.escape(delimiter)}) +"[^{re.escape(delimiter)}\r\n]')
        if any(' "' in line and padding.search(line) for line in lines):
            dialects.insert(0, Dialect(delimiter, padded=True))
    merits = [_merit(dialect, lines[skipped:]) for dialect in dialects]
    if max(merits) or len(delimiters) == 1:
        return dialects[merits.index(max(merits))]
    return Dialect(";" if options.decimal == "," else ",")  # a single column


def declared_delimiter(lines: Sequence[str]) -> str | None:
    """Read the "sep=;" line with which a file can tell Excel its delimiter."""
    found = re.fullmatch(r'"?sep=([^\w"])"?[,;\t]*\r?\n?', lines[0], re.IGNORECASE)
    return found[1] if found else None


def usual_length(records: Sequence[Record]) -> int:
    """Return the commonest number of fields among records with numbers, the later one on ties."""
    numeric = [record for record in records if any(map(looks_numeric, record.cells))]
    return Counter(len(record.cells) for record in (numeric or records)[::-1]).most_common(1)[0][0]


def _merit(dialect: Dialect, lines: Sequence[str]) -> tuple[int, ...]:
    """Rank a dialect: nothing but numbers is best, then the most records of the same length."""
    records = []
    with contextlib.suppress(BrokenQuoteError):
        for record in itertools.islice(dialect.records(lines, 1, ""), _TRIAL_RECORDS):
            if record.filled and not record.cells[0].startswith("#"):
                records.append(record)
    length = usual_length(records) if records else 0
    rows = [record.cells for record in records if len(record.cells) == length]
    if length < 2 or 2 * len(rows) < len(records) - 20:
        return ()
    if dialect.delimiter == WHITESPACE and any(cell[-1:] in ",;|" for cell in rows[-1][:-1]):
        return ()  # the spaces only pad another delimiter
    some = rows[-max(3, _TRIAL_CELLS // length) :]
    numbers = [[cell.strip() for cell in row if looks_numeric(cell)] for row in some]
    pure = sum(all(looks_numeric(cell) or is_missing(cell) for cell in row) for row in some)
    digits = sum(len(cell) for row in numbers for cell in row) * 100 // len(some)
    if not digits and (dialect.delimiter == WHITESPACE or 2 * len(rows) <= len(records)):
        return ()
    is_pure = digits > 0 and 2 * pure >= len(some)
    by_chance = dialect.delimiter not in _RARE_IN_TEXT  # a title may agree with commas or spaces
    return digits > 0, is_pure, len(rows) - by_chance, digits
