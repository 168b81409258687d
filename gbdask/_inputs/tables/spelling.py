"""Numbers that are written as text."""

from __future__ import annotations

import re
from bisect import bisect
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.errors import InputError
from ..._base.types import Array
from ..values import inexact_integer_error

MISSING = (
    *("", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "?", "\\n"),
    *("-", "--", "\u2013", "\u2014", ".", ".."),  # of statistics offices, SAS and Stata
)
"""The spellings of a missing value, in lower case."""

_BOOLEANS = ("false", "true")
_MINUS = "\u2212"
_GAPS = " '\u2019\u00a0\u202f"  # between thousands, whatever the decimal mark
_OTHER = {".": ",", ",": "."}


def _plain(mark: str) -> str:
    return rf"[-+]?(?:[0-9]+[{mark}]?[0-9]*|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def _grouped(mark: str, separators: str) -> str:
    return rf"[-+]?[1-9][0-9]{{0,2}}(?:[{separators}][0-9]{{3}})+(?:[{mark}][0-9]*)?"


_SPELLINGS = {
    mark: re.compile(f"{_plain(mark)}|{_grouped(mark, other + _GAPS)}")
    for mark, other in _OTHER.items()
}
_ANY = "|".join(pattern.pattern for pattern in _SPELLINGS.values()).replace("[0-9]", r"\d")
_CURRENCY = "[$€£¥₹]"
_NUMBER_LIKE = re.compile(
    rf"[-+({_MINUS}]?(?:{_CURRENCY} ?)?(?:{_ANY}|inf|infinity)(?:\s?(?:%|{_CURRENCY}))?[-)]?",
    re.IGNORECASE,
)


AROUND_ITEMS = r"[\w.]+\(|[\[\]()]"  # of a vector; NumPy's scalars print as np.float32(0.5)
_ITEM = re.compile(rf"{_plain('.')}|nan|-?inf")


def is_vector(cell: str, least: int = 2) -> bool:
    """Whether this is a list or an array of at least so many numbers, as Python prints it."""
    cell = cell.strip()
    if not cell.endswith(("]", "])")) or not cell.startswith(("[", "array([", "tensor([")):
        return False
    items = re.sub(f"{AROUND_ITEMS}|,", " ", cell[:200]).split()[:least]
    return len(items) == least and all(map(_ITEM.fullmatch, items))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in MISSING


def looks_numeric(cell: str) -> bool:
    """Whether a person would call this a number, even if we do not read its spelling."""
    if "[" in cell:
        return is_vector(cell, 3)  # a pair may be an interval, and name a column
    return is_boolean(cell) or _NUMBER_LIKE.fullmatch(cell.strip()) is not None


def is_boolean(cell: str) -> bool:
    return cell.strip().lower() in _BOOLEANS


def marks_of(cell: str) -> str:
    """Return the decimal marks under which this is a number: ".", ",", both or neither."""
    cell = cell.strip().replace(_MINUS, "-")
    return "".join(mark for mark, pattern in _SPELLINGS.items() if pattern.fullmatch(cell))


def why_unusable(cells: Iterable[str]) -> str | None:
    """Judge a column by a sample. If half of its values are numbers, the rest are mistakes."""
    values = [cell for cell in cells if not is_missing(cell)]
    if not values:
        return "empty"
    return None if 2 * sum(map(looks_numeric, values)) >= len(values) else "text"


def holds_booleans(cells: Iterable[str]) -> bool:
    values = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_boolean, values)) > len(values)


@dataclass(frozen=True)
class Spelling:
    """How the numbers of one column are written."""

    decimal: str = "."
    grouped: bool = False  # whether the other mark is known to separate thousands
    booleans: bool = False

    def parse(
        self, cells: pa.Array, where: Callable[[int], str], nodata: float | None = None
    ) -> Array:
        """Convert strings to float64. ``where(i)`` places cell ``i`` for an error message."""
        floats = None
        if self.decimal == "." or not pc.any(pc.match_substring(cells, ".")).as_py():
            floats = _cast(cells if self.decimal == "." else pc.replace_substring(cells, ",", "."))
        tidy = cells
        if floats is None:
            tidy = self._tidy(cells)
            floats = _cast(tidy)
        if floats is None:
            row = bisect(range(len(tidy)), False, key=lambda i: _cast(tidy[: i + 1]) is None)
            raise self._stray(cells[row].as_py(), where(row))
        for row in np.flatnonzero((np.abs(floats) >= 2.0**53) & (floats != nodata)).tolist():
            text = tidy[row].as_py()
            is_integer = np.isfinite(floats[row]) and text.lstrip("+-").isdigit()
            if is_integer and int(text) != int(floats[row]):
                raise inexact_integer_error(text, where(row))
        return floats

    def _tidy(self, cells: pa.Array) -> pa.Array:
        """Rewrite the spellings that we accept into the one that Arrow reads."""
        cells = pc.utf8_lower(pc.utf8_trim_whitespace(cells.cast(pa.string())))
        cells = pc.if_else(pc.is_in(cells, pa.array(MISSING)), "nan", cells)
        cells = pc.replace_substring(cells, _MINUS, "-")
        if self.booleans:
            for value, word in enumerate(_BOOLEANS):
                cells = pc.if_else(pc.equal(cells, word), str(value), cells)
        separators = _GAPS + (_OTHER[self.decimal] if self.grouped else "")
        grouped = pc.match_substring_regex(cells, f"^{_grouped(self.decimal, separators)}$")
        if pc.any(grouped).as_py():
            cells = pc.if_else(
                grouped, pc.replace_substring_regex(cells, f"[{separators}]", ""), cells
            )
        if self.decimal == ",":
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
        return cells

    def _stray(self, cell: str, where: str) -> InputError:
        if marks_of(cell):
            remedy = (
                f"The decimal mark was taken to be {self.decimal!r}. Write every number that way; "
                "for a text file, --decimal names the mark and lets the other separate thousands."
            )
        elif looks_numeric(cell):
            remedy = "Write it with plain digits, a leading minus sign if any, and no unit."
        else:
            remedy = (
                "Correct it, leave it empty if it is missing, or use --drop-columns. A column of "
                "categories takes --prepare table."
            )
        return InputError(f"The value {shown(cell)} {where} is not a number. {remedy}")


def shown(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _cast(cells: pa.Array) -> Array | None:
    try:
        return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None
