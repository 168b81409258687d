"""The options that say how to read an input."""

from __future__ import annotations

import codecs
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from numbers import Integral, Real
from typing import Any, TypeAlias

from .._base.errors import ParameterError
from .._base.settings import check_choice, check_integer

Column: TypeAlias = str | int

TEXT_OPTIONS = ("encoding", "delimiter", "decimal", "header")
WHITESPACE = " "
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": WHITESPACE, "comma": ",", "semicolon": ";"}
_OWNERS = {
    "array": "Zarr groups, HDF5, NetCDF, .npz, xarray, AnnData and the sheets of a workbook",
    "feature_dims": "arrays",
}


@dataclass
class Options:
    """See `open_input`. None stands for "not given"."""

    array: str | None = None
    columns: list[Column] | None = None
    drop_columns: list[Column] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None  # the line of the column names, or 0 if there is none
    feature_dims: list[Column] | None = None
    nodata: float | None = None
    weights: str | None = None  # a column that is not clustered, since it weighs the rows
    kinds: dict[str, str] | str | None = None  # of a table's categories and dates, or "auto"
    wants_counts: bool = False  # only chooses the default array, which is then given

    def __post_init__(self) -> None:
        if isinstance(self.array, list | tuple) and all(isinstance(a, str) for a in self.array):
            self.array = ",".join(self.array) or None
        if not isinstance(self.array, str | None):
            raise ParameterError(f"array must be a path inside the group; got {self.array!r}.")
        self.columns = None if _is_unset(self.columns) else column_list("columns", self.columns)
        self.drop_columns = column_list("drop_columns", self.drop_columns) or None
        self.feature_dims = _dimensions(self.feature_dims)
        self.nodata = _nodata(self.nodata)
        self.encoding = _encoding(self.encoding)
        self.delimiter = _delimiter(self.delimiter)
        check_choice("decimal", self.decimal, (None, ".", ","))
        if self.header is not None:
            line = int(self.header) if isinstance(self.header, bool) else self.header
            self.header = check_integer("header", line, 0, "a line number (0 for no header): ")

    def given(self) -> dict[str, Any]:
        return {k: v for k, v in asdict(self).items() if v is not None and k != "wants_counts"}

    def allow(self, what: str, *names: str) -> None:
        """Refuse any option but ``names``, and those that suit every input."""
        for name in self.given().keys() - {
            "columns",
            "drop_columns",
            "nodata",
            "weights",
            "kinds",
            *names,
        }:
            owner = _OWNERS.get(name, "CSV and other text files")
            raise ParameterError(f"{name} applies to {owner}, not to {what}; leave it out.")


def _is_unset(value: Any) -> bool:
    """The command line gives an empty tuple for an option that it did not get."""
    return isinstance(value, tuple) and not value


def column_list(name: str, value: Any) -> list[Column] | None:
    if value is None:
        return None
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    for item in items:
        if isinstance(item, bool) or not isinstance(item, str | Integral):
            raise ParameterError(f"{name} must hold names or positions; got {item!r}.")
    return [str(item) if isinstance(item, str) else int(item) for item in items]


def _dimensions(value: Any) -> list[Column] | None:
    """An empty list says that there are none: each array is one column."""
    if value is None or _is_unset(value):
        return None
    dims: list[Column] = []
    for item in column_list("feature_dims", value) or ():
        dims += [item] if isinstance(item, int) else filter(None, map(str.strip, item.split(",")))
    return dims


def _nodata(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or math.isinf(value):
        raise ParameterError(f"nodata must be one finite number; got {value!r}.")
    return None if math.isnan(value) else float(value)  # NaN is missing anyway


def _encoding(value: Any) -> str | None:
    if value is None:
        return None
    try:
        "a".encode(value)
    except (LookupError, TypeError, UnicodeError):
        raise ParameterError(
            f"encoding must name a text encoding, such as 'utf-8' or 'cp1252'; got {value!r}."
        ) from None
    return codecs.lookup(value).name


def _delimiter(value: Any) -> str | None:
    if value is None:
        return None
    character = _DELIMITER_NAMES.get(value, value) if isinstance(value, str) else ""
    if len(character) != 1 or character in '"\r\n' or character.isalnum():
        raise ParameterError(
            f"delimiter must be one punctuation character, 'tab' or 'space'; got {value!r}."
        )
    return character
