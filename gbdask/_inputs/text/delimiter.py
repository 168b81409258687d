"""Find the delimiter of a text table from its first lines."""

from __future__ import annotations

import contextlib
import itertools
import re
from collections import Counter
from collections.abc import Sequence

from ..read_options import WHITESPACE, Options
from ..tables.spelling import is_missing, looks_numeric
from .records import BrokenQuoteError, Dialect, Record

_RARE_IN_TEXT = "\t;|"
_VECTOR_FIELD = re.compile(r'(^|[,;\t|])"?\[+ *-?[0-9][-+.e0-9]*,? +-?[0-9]')
_TRIAL_RECORDS = 200
_TRIAL_CELLS = 5000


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
