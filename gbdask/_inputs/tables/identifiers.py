"""Notice columns whose digits name things instead of measuring them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array

_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|index|idx|row[\W_]?(id|no|num|number)?|unnamed: 0|#)|.*[a-z]I[dD]"
)
_KEY_NAME = re.compile(
    r"(.* )?(key|sku|uid|pk)|.* (no|nr|code|#)|(user|item|movie|customer|order)id"
)
_NUMBER_NAME = re.compile(r".* (num|number)")
_TIME_NAME = re.compile(r"time|date|epoch|\b(ts|t|at|created|updated|modified)\b")
_DAY_NAME = re.compile(r"\b(date|datum|fecha|day|dob|created|updated|timestamp)\b")
_QUANTITY_NAME = re.compile(
    r"\b(turnover|earning|amt|total|sum|value|balance|"
    r"asset|debt|budget|spend|spending|expense|cap|usd|eur|cent|count|view|"
    r"size|volume|area|mass|weight|energy|distance|length|duration|frequency)s?$"
    r"|\b(revenue|sale|income|profit|amount|price|cost|gdp|population|byte)s?\b"
    r"(?!.* (id|no|nr|num|code))"
)
_NAMED = r"(?i)([a-z]+[\W_]|(?-i:[A-Z]?[a-z]+(?=[A-Z])))?({})[\W_]?(code|no|nr|num|number|[0-9])?"
_POSTCODE_NAME = re.compile(_NAMED.format("zip|postcode|post[\\W_]code|postal|plz"))
_PHONE_NAME = re.compile(_NAMED.format("(tele|cell)?phone|tel|mobile|fax|msisdn"))
_MONTH = "(19|20)[0-9]{2}(0[1-9]|1[0-2])"
_DATE = _MONTH + "(0[1-9]|[12][0-9]|3[01])(([01][0-9]|2[0-3])([0-5][0-9]){0,2})?"
_EPOCH = "1[0-9]{9}([0-9]{3})?"  # seconds or milliseconds, whose differences do measure time
_UNIX_TIMES = 9.4e8, 2e9  # from 2000 to 2033
_SERIAL_DAYS = 18_264, 54_790  # from 1950 to 2050
_TIME_UNITS = 1, 1e3, 1e6, 1e9
_TELLING_REPEATS = 9  # so many would fail to come once in 8,000 columns
_RISING_ROWS = 20  # fewer could rise by chance
_TELLING_VALUES = 5  # fewer could share a form by chance


def kind_of_id(name: str, values: Array) -> str | None:
    """Say what a number column seems to be, if no measurement. ``values`` are its first, if any."""
    if not len(values):
        return "a row id" if _ID_NAME.fullmatch(name) else None
    values = values[np.isfinite(values)].astype(np.float64)
    if not len(values) or (low := values.min()) == (high := values.max()):
        return None
    if any(_UNIX_TIMES[0] * unit <= low and high < _UNIX_TIMES[1] * unit for unit in _TIME_UNITS):
        may_be_time = len(values) >= _RISING_ROWS and not _QUANTITY_NAME.search(_words(name))
        if may_be_time or _TIME_NAME.search(_words(name)):
            return "a Unix time"
    if _SERIAL_DAYS[0] <= low and high < _SERIAL_DAYS[1] and _DAY_NAME.search(_words(name)):
        return "a spreadsheet's count of days"
    if (values != np.floor(values)).any():
        return None
    count, distinct = len(values), len(np.unique(values))
    is_numbered = _NUMBER_NAME.fullmatch(_words(name)) and 2 * distinct > count
    if is_id_name(name) or is_numbered:
        return "a row id" if distinct == count else "an id"
    if count < _RISING_ROWS or distinct < count:
        return None
    repeats_by_chance = count * (count - 1) / (2 * (high - low + 1))  # or more, among measurements
    is_rising = (values[1:] > values[:-1]).all()
    return "a row id" if is_rising or repeats_by_chance > _TELLING_REPEATS else None


def is_id_name(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name) or _KEY_NAME.fullmatch(_words(name)))


def _words(name: str) -> str:
    """Turn "OrderNo" and "order_no" into "order no"."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|#", name)).lower()


def may_be_codes(name: str, least: int) -> bool:
    """A quick test of integers, which spares most columns `kind_of_code`."""
    return least >= 190_000 or _POSTCODE_NAME.fullmatch(name) is not None


def kind_of_code(name: str, numbers: Sequence[str]) -> str | None:
    """Say what a column holds, if its name or its first numbers show that it is no measurement."""
    cells = set(numbers)

    def all_are(form: str) -> bool:
        return all(map(re.compile(form).fullmatch, cells))

    if any(cell[0] == "0" and cell.isdigit() and cell != "0" for cell in cells):
        return "codes with leading zeros" if all_are("[^-eE]+") else None
    if not cells or not all_are(r"\+?[0-9 ]+"):
        return None
    lengths = set(map(len, cells))
    if all_are(r"\+?[0-9 ]{7,}") and (
        _PHONE_NAME.fullmatch(name) or any(cell[0] == "+" and len(cell) > 9 for cell in cells)
    ):
        return "phone numbers"
    if _POSTCODE_NAME.fullmatch(name) and all_are("[0-9 ]{3,9}"):
        return "postcodes"
    is_varied = len(cells) >= _TELLING_VALUES
    if all_are(_DATE) or (is_varied and all_are(_MONTH)):
        return "dates"
    is_round = all_are("[0-9]*[02468]")  # as hertz and bytes are
    is_long = len(lengths) == 1 and all_are("[0-9]{10,15}") and not all_are(_EPOCH)
    is_serial = is_varied and is_long and not is_round and not _QUANTITY_NAME.search(_words(name))
    return "phone or serial numbers" if is_serial else None


def have_fixed_width(numbers: Sequence[str]) -> bool:
    """Whether these may be codes whose leading zeros only come in later rows."""
    lengths = set(map(len, numbers))
    return len(lengths) == 1 and min(lengths) > 2 and all(map(str.isdigit, numbers))
