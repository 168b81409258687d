"""Which columns of a table are used, judged alike in every format from their first values."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._base.errors import InputError, ParameterError
from ..._base.text import listed
from ..._base.types import CATEGORY, Array
from ..columns import USE_CATEGORIES, find, select
from ..read_options import Column, Options
from .identifiers import have_fixed_width, is_id_name, kind_of_code, kind_of_id, may_be_codes
from .kinds import as_category, codes, date_forms, seconds
from .spelling import Spelling, holds_booleans, is_missing, looks_numeric, shown, why_unusable
from .typed import (
    dtype_for,
    holds_vectors,
    is_number,
    is_text,
    item_type,
    spread,
    to_floats,
    vector_length,
)

_KEEP = "name it in --columns (columns= of open_input) to use it without this warning"
_DROP = "Leave it out with --drop-columns (drop_columns= of open_input)"
_MOST_STAND_INS = 3
_HASH = re.compile("-?[0-9]{17,}")  # which no float holds
_MOST_GRADES = 20  # values of a category that mixes numbers and words
_UNCLEAR_DATES = "holds dates whose day could be the month. To use it, write them as 2024-01-31."
_NO_LOSS = ("the index", "an unnamed index", "a partition key", "empty")
_VECTOR_REMEDY = (
    "To use it, give every row a vector of one length. Text is made of vectors by to_csv, and by "
    "Dask unless its option dataframe.convert-string is False; Parquet keeps them whole."
)


class UsedColumn(NamedTuple):
    """A stored column, and how it becomes one or more columns of floats."""

    position: int  # among the stored columns
    label: Column
    places: list[int]  # among the floats
    items: list[int]  # of its vectors, one for each place; empty for a scalar
    length: int = 0  # of its vectors
    spelling: Spelling | None = None  # in a text file
    has_fixed_width: bool = False
    nodata: float | None = None
    kind: str | None = None  # unless it holds numbers

    def dtype(self, kind: pa.DataType) -> np.dtype[Any]:
        """Its working dtype, if it is stored as this type."""
        if self.kind:
            return np.dtype(np.float64)
        return dtype_for((item_type(kind) if self.length else None) or kind, self.label)

    def floats(self, values: pa.Array, where: Callable[[int], str]) -> Array:
        """Return one row for each value. ``where(i)`` places value ``i`` for a message."""
        if self.kind:
            read = codes if self.kind == CATEGORY else partial(seconds, self.kind)
            return read(values, where)[:, None]
        if self.length:
            if not is_text(values.type) and not pa.types.is_null(values.type):
                if item_type(values.type) is None:
                    raise InputError(f"The value {where(0)} is no vector, as earlier ones are.")
            else:
                values = values.cast(pa.string())
            rows = spread(values, self.length, where, self.nodata)
            return rows if self.items == list(range(self.length)) else rows[:, self.items]
        if self.has_fixed_width and is_text(values.type):
            _refuse_leading_zeros(values.cast(pa.string()), where)
        parse = self.spelling.parse if self.spelling else to_floats
        return parse(values, where, self.nodata)[:, None]

    def fill(self, rows: Array, values: pa.Array, where: Callable[[int], str]) -> None:
        first, count = self.places[0], len(self.places)
        is_run = self.places[-1] - first == count - 1
        rows[:, slice(first, first + count) if is_run else self.places] = self.floats(values, where)


def _refuse_leading_zeros(cells: pa.Array, where: Callable[[int], str]) -> None:
    if (row := pc.index(pc.match_substring_regex(cells, "^0[0-9]+$"), True).as_py()) >= 0:
        raise InputError(
            f"The value {shown(cells[row].as_py())} {where(row)} has a leading zero, so that "
            f"column seems to hold codes. {_DROP}, or name it in --columns to use it."
        )


def empty_rows(count: int, used: Sequence[UsedColumn], dtype: np.dtype[Any]) -> Array:
    """Room for rows, in the order in which it is filled fastest."""
    width = sum(len(column.places) for column in used)
    return np.empty((count, width), dtype, "F" if width == len(used) else "C")


def to_rows(
    used: Sequence[UsedColumn],
    stored: Iterable[pa.Array],
    count: int,
    dtype: np.dtype[Any],
    where: Callable[[Column, int], str],
) -> Array:
    """Convert ``count`` values of each used column. ``where(label, i)`` places one of them."""
    rows = empty_rows(count, used, dtype)
    for column, values in zip(used, stored, strict=False):
        column.fill(rows, values, partial(where, column.label))
    return rows


def used_dtype(used: Sequence[UsedColumn], kinds: Iterable[pa.DataType]) -> np.dtype[Any]:
    """The working dtype of the used columns, given the stored type of each."""
    dtypes = {column.dtype(kind) for column, kind in zip(used, kinds, strict=True)}
    return np.result_type(np.float32, *dtypes)


class _Field(NamedTuple):
    """A stored column, or one item of its vectors."""

    position: int
    item: int | None = None


class _Assessment(NamedTuple):
    reason: str | None = None  # for leaving it out
    warning: str | None = None  # where the user may not expect that
    length: int = 0  # of its vectors
    has_fixed_width: bool = False
    kind: str | None = None


def _assess_mixed(name: str, sample: pa.Array, plain: _Assessment, is_named: bool) -> _Assessment:
    """Where categories and dates are wanted too. ``plain`` is its assessment as numbers."""
    if plain.length or plain.reason in ("lists", "records", *_NO_LOSS):
        return plain
    if plain.reason and len(forms := date_forms(sample)) == 1:
        return _Assessment(kind=forms[0])
    if plain.reason == "categories":
        return _Assessment(kind=CATEGORY)
    if not plain.reason:
        cells = (
            []
            if pa.types.is_floating(sample.type)
            else sample.cast(pa.string()).drop_null().to_pylist()
        )
        if not all(is_missing(cell) or looks_numeric(cell) for cell in cells):  # such as "3+"
            return plain._replace(kind=as_category(sample, _MOST_GRADES))
        values = _first_values(UsedColumn(0, name, [0], []), sample)[:, 0]
        what = kind_of_id(name, values) or "an id" * any(map(_HASH.fullmatch, cells))
        if is_named or not what.endswith(" id"):
            return plain
        doubt = f"looks like {what}. If it holds measurements, {_KEEP}."
        plain = _Assessment(what, None if is_id_name(name) else doubt)
    elif forms:
        return _Assessment("dates", _UNCLEAR_DATES)
    elif not (is_text(sample.type) or pa.types.is_integer(sample.type)):
        return plain
    is_measure = (plain.warning or "").startswith("holds numbers")
    kind = CATEGORY if is_named else as_category(sample, _MOST_GRADES if is_measure else None)
    return _Assessment(kind=kind) if kind else plain


def _assess(name: str | None, sample: pa.Array) -> _Assessment:
    kind = sample.type
    if is_text(kind):
        sample = sample.cast(pa.string())
    if holds_vectors(sample):
        length = vector_length(sample)
        if isinstance(length, int):
            return _Assessment(length=length)
        return _Assessment("lists", f"holds {length}. {_VECTOR_REMEDY}")
    numbers: list[str] = []
    if is_text(kind):
        cells = [cell.strip() for cell in sample.drop_null().to_pylist() if not is_missing(cell)]
        if reason := why_unusable(cells):
            return _Assessment(reason, _stand_ins(cells))
        if not any("." in cell for cell in cells[:20]) or any(map(str.isdigit, cells)):
            numbers = list(filter(looks_numeric, cells))
    elif pa.types.is_integer(kind):
        if name is not None and may_be_codes(name, pc.min(sample).as_py() or 0):
            numbers = sample.drop_null().cast(pa.string()).to_pylist()
    elif not is_number(kind) and not pa.types.is_decimal(kind):
        return _assess_type(kind)
    if code := kind_of_code(name or "", numbers):
        warning = f"seems to hold {code}. If it holds measurements, {_KEEP}."
        return _Assessment("text" if is_text(kind) else code, warning)
    return _Assessment(has_fixed_width=is_text(kind) and have_fixed_width(numbers))


def _stand_ins(cells: list[str]) -> str | None:
    """Notice a column of numbers in which a word or two, such as "unknown", fill most rows."""
    numbers = {cell for cell in cells if looks_numeric(cell)}
    words = sorted(set(cells) - numbers)
    if len(words) > _MOST_STAND_INS or len(numbers) <= len(words):
        return None
    return (
        f"holds numbers, but mostly {listed(map(shown, words))}. If that stands for a missing "
        "value, leave those cells empty; otherwise name the column in --drop-columns."
    )


def _assess_type(kind: pa.DataType) -> _Assessment:
    if pa.types.is_dictionary(kind):
        return _Assessment("categories")
    if pa.types.is_temporal(kind):
        return _Assessment("dates or times")
    if pa.types.is_struct(kind) and any(item_type(field.type) for field in kind):
        remedy = "To use those, make a column of them (in Spark, with vector_to_array)."
        return _Assessment("records", f"holds records with lists of numbers inside. {remedy}")
    return _Assessment("empty" if pa.types.is_null(kind) else f"type {kind}")


class TableColumns:
    """The user's choice of columns, applied to a table.

    Positions count the stored columns, except that each item of the ``itemised`` vector columns,
    and of any whose items the options name, has its own. ``excluded`` columns are not data, for
    the reasons given, unless they are asked for.
    """

    def __init__(
        self,
        samples: Sequence[pa.Array],
        names: Sequence[str] | None,
        options: Options,
        excluded: Mapping[int, str] | None = None,
        itemised: Collection[int] = (),
    ) -> None:
        self._names, self._is_chosen = names, options.columns is not None
        self._nodata, self._is_plain = options.nodata, options.kinds is None
        found = [_assess(names[i] if names else None, sample) for i, sample in enumerate(samples)]
        for position, reason in (excluded or {}).items():
            found[position] = _Assessment(reason, length=found[position].length)
        self._found = found
        if isinstance(options.kinds, dict):  # as a fit found them
            for i in range(len(samples)):
                if kind := options.kinds.get(str(self._label(i))):
                    found[i] = _Assessment(kind=kind)
        elif options.kinds:
            named = {str(part).strip() for c in options.columns or () for part in str(c).split(",")}
            for i, sample in enumerate(samples):
                name = str(self._label(i))
                found[i] = _assess_mixed(name, sample, found[i], name in named)
        self.heads = {i: samples[i] for i, each in enumerate(found) if each.kind == CATEGORY}
        asked = ",".join(map(str, [*(options.columns or ()), *(options.drop_columns or ())]))
        self._fields = [
            field
            for i in range(len(samples))
            for field in self._parts(i, i in itemised or f"{self._label(i)}[" in asked)
        ]
        reasons = {i: why for i, f in enumerate(self._fields) if (why := found[f.position].reason)}
        chosen = select(len(self._fields), self._field_names(self._fields), options, reasons)
        self._left_out = {self._fields[i].position: why for i, why in chosen.reasons.items()}
        self._spread_vectors(chosen)
        used_dtype(self.used, (samples[column.position].type for column in self.used))

    def _label(self, position: int) -> Column:
        return position if self._names is None else self._names[position]

    def _parts(self, position: int, is_itemised: bool) -> list[_Field]:
        length = self._found[position].length if is_itemised else 0
        return [_Field(position, item) for item in range(length)] or [_Field(position)]

    def _field_names(self, fields: Sequence[_Field]) -> tuple[str, ...] | None:
        if self._names is None and all(field.item is None for field in fields):
            return None
        return tuple(
            f"{self._label(position)}{'' if item is None else [item]}" for position, item in fields
        )

    def _spread_vectors(self, chosen: Any) -> None:
        """Give each item of a chosen vector a column of its own."""
        is_used = set(chosen.positions)
        fields: list[_Field] = []
        spans = []
        for i, field in enumerate(self._fields):
            is_whole = i in is_used and field.item is None
            parts = self._parts(field.position, True) if is_whole else [field]
            spans.append(range(len(fields), len(fields) + len(parts)))
            fields += parts
        positions = [place for i in chosen.positions for place in spans[i]]
        self.selection = replace(
            chosen,
            width=len(fields),
            names=self._field_names(fields),
            positions=range(len(fields)) if chosen.is_all else positions,
            reasons={spans[i][0]: why for i, why in chosen.reasons.items()},
        )
        used: dict[int, UsedColumn] = {}
        for place, (position, item) in enumerate(fields[i] for i in positions):
            column = used[position] = used.get(position) or self._new_column(position)
            column.places.append(place)
            column.items.extend([] if item is None else [item])
        self.used = list(used.values())

    def _new_column(self, position: int) -> UsedColumn:
        found, label = self._found[position], self._label(position)
        if found.reason == "lists" or found.warning == _UNCLEAR_DATES:
            raise InputError(f"Column {label!r} {found.warning}")
        is_watched = found.has_fixed_width and not self._is_chosen
        column = UsedColumn(position, label, [], [], found.length, None, is_watched, self._nodata)
        return column._replace(kind=found.kind)

    def left_out(self, reason: str) -> list[int]:
        """The stored columns that were left out for this reason, unasked and with no warning."""
        found = self._left_out.items()
        return [i for i, why in found if why == reason and not self._found[i].warning]

    def locate(self, column: Column) -> tuple[int, Column]:
        """The position and the label of the stored column that is to give ids."""
        found = find([column], len(self._fields), self._field_names(self._fields))
        if len(found) != 1 or self._fields[found[0]].item is not None:
            raise ParameterError(f"An id must be a single column; got {column!r}.")
        position = self._fields[found[0]].position
        return position, self._label(position)

    def set_spelling(self, samples: Sequence[pa.Array], decimal: str, grouped: bool) -> None:
        """Say how a text file writes its numbers."""
        for i, column in enumerate(self.used):
            booleans = holds_booleans(samples[column.position].to_pylist())
            self.used[i] = column._replace(spelling=Spelling(decimal, grouped, booleans))

    def warn(self, samples: Sequence[pa.Array]) -> None:
        """Warn of whatever is doubtful in a choice that the user left to us."""
        if self._is_chosen:
            return
        labels: dict[str, list[str]] = {}
        for position in self._left_out:
            if warning := self._found[position].warning:
                labels.setdefault(warning, []).append(repr(self._label(position)))
        notes = [f"Column {listed(some)} was left out: it {why}" for why, some in labels.items()]
        values = [_first_values(column, samples[column.position]) for column in self.used]
        for column, rows in zip(self.used, values, strict=True) if self._is_plain else ():
            if not column.length and (kind := kind_of_id(str(column.label), rows[:, 0])):
                notes.append(
                    f"Column {column.label!r} looks like {kind}, and would distort the "
                    f"distances. {_DROP}, or {_KEEP}."
                )
        unusable = [i for i, why in self._left_out.items() if why not in _NO_LOSS]
        unless = f", unless you {USE_CATEGORIES}" * self._is_plain
        if len(unusable) > len(self.selection.positions):
            notes.append(
                f"Most columns were left out, because they are not numbers: "
                f"{listed((repr(self._label(i)) for i in unusable), 5)}. Only "
                f"{listed(map(repr, self.selection.used), 5)} will be clustered{unless}. If that "
                "is meant, say so with --columns (columns= of open_input); if not, check the "
                "format."
            )
        for note in [*notes, *_dominating(self.used, values) * self._is_plain]:
            warnings.warn(note, stacklevel=2)


def _first_values(column: UsedColumn, sample: pa.Array) -> Array:
    try:
        return column.floats(sample, str)
    except InputError:  # reported with its place when the rows are read
        return np.full((1, len(column.places)), np.nan)


def _dominating(used: Sequence[UsedColumn], values: Sequence[Array]) -> list[str]:
    """Name the columns that vary more than the whole of the longest vector."""
    longest = max(range(len(used)), key=lambda i: used[i].length)
    if not used[longest].length:
        return []
    with np.errstate(all="ignore"):
        spreads = [
            float(np.ma.masked_invalid(v).astype("f8").var(axis=0).filled(0).sum()) for v in values
        ]
    larger = [repr(c.label) for c, s in zip(used, spreads, strict=True) if s > spreads[longest] > 0]
    vector = used[longest].label
    return [
        f"Column {listed(larger)} varies more than all of the vector {vector!r}, and would "
        f"dominate the distances. Give --columns {vector} (columns= of open_input) to cluster the "
        "vector alone, or name both to keep them without this warning."
    ] * bool(larger)
