"""Notice columns whose digits name things instead of measuring them."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ..._base.types import Array

_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?id|id[\W_].*|index|idx|row[\W_]?(id|no|num|number)?|unnamed: 0|#)|.*[a-z]I[dD]"
)
_NAMED = r"(?i)([a-z]+[\W_]|(?-i:[A-Z]?[a-z]+(?=[A-Z])))?({})[\W_]?(code|no|nr|num|number|[0-9])?"
_POSTCODE_NAME = re.compile(_NAMED.format("zip|postcode|post[\\W_]code|postal|plz"))
_PHONE_NAME = re.compile(_NAMED.format("(tele|cell)?phone|tel|mobile|fax|msisdn"))
_MONTH = "(19|20)[0-9]{2}(0[1-9]|1[0-2])"
_DATE = _MONTH + "(0[1-9]|[12][0-9]|3[01])(([01][0-9]|2[0-3])([0-5][0-9]){0,2})?"
_EPOCH = "1[0-9]{9}([0-9]{3})?"  # seconds or milliseconds, whose differences do measure time
_RISING_ROWS = 20  # fewer could rise by chance
_TELLING_VALUES = 5  # fewer could share a form by chance


def is_row_id(name: str, values: Array) -> bool:
    """Judge a column by its name and its first values, of which none may be at hand."""
    named_so = _ID_NAME.fullmatch(name) is not None
    if not len(values):
        return named_so
    if len(values) < 2 or not np.isfinite(values).all() or (values != np.floor(values)).any():
        return False
    if named_so:
        return len(np.unique(values)) == len(values)
    return len(values) >= _RISING_ROWS and bool((values[1:] > values[:-1]).all())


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
    return "phone or serial numbers" if is_varied and is_long and not is_round else None


def have_fixed_width(numbers: Sequence[str]) -> bool:
    """Whether these may be codes whose leading zeros only come in later rows."""
    lengths = set(map(len, numbers))
    return len(lengths) == 1 and min(lengths) > 2 and all(map(str.isdigit, numbers))
