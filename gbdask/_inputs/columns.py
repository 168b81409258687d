"""Which columns are used, and telling the user so."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from unicodedata import normalize

from .._base.errors import InputError, ParameterError
from .._base.text import listed
from .._base.types import Array
from .read_options import Column, Options

USE_CATEGORIES = "use categories and dates too with --prepare table (prepare='table')"


@dataclass(frozen=True)
class Selection:
    """The columns in use, out of ``width`` stored ones."""

    width: int
    names: tuple[str, ...] | None  # of all the stored columns
    positions: Sequence[int]
    reasons: Mapping[int, str] = field(default_factory=dict)  # why a column was left out unasked

    @property
    def is_all(self) -> bool:
        return self.positions == range(self.width)

    @property
    def feature_names(self) -> tuple[str, ...] | None:
        return None if self.names is None else tuple(self.names[i] for i in self.positions)

    @property
    def used(self) -> Sequence[Column]:
        return self.feature_names or self.positions

    @property
    def left_out(self) -> list[int]:
        return sorted(set(range(self.width)).difference(self.positions))

    def label(self, position: int) -> Column:
        return position if self.names is None else self.names[position]

    def take(self, rows: Array) -> Array:
        return rows if self.is_all else rows[:, list(self.positions)]

    def announce(self) -> None:
        if self.is_all and self.names is None:
            notice = f"Using all {self.width:,} columns; none left out."
        else:
            unused = [
                repr(self.label(i)) + (f" ({self.reasons[i]})" if i in self.reasons else "")
                for i in self.left_out
            ]
            notice = (
                f"Using {len(self.positions):,} of {self.width:,} columns: "
                f"{listed(map(repr, self.used))}. Left out: {listed(unused)}."
            )
        logging.getLogger("gbdask").info("%s", notice)


def select(
    width: int,
    names: Sequence[str] | None,
    options: Options,
    unusable: Mapping[int, str] | None = None,
) -> Selection:
    """Apply the user's choice. ``unusable`` columns are left out unless they are asked for."""
    names = None if names is None else tuple(names)
    dropped = set(find(options.drop_columns or (), width, names))
    with suppress(ParameterError):  # they may lie beside the columns
        dropped.update(find(filter(None, [options.weights]), width, names))
    reasons: dict[int, str] = {}
    positions: Sequence[int] = range(width)
    if options.columns is not None:
        positions = find(options.columns, width, names)
        for position in _repeated(positions):
            label = position if names is None else names[position]
            raise ParameterError(f"columns names {label!r} more than once; give each column once.")
    elif unusable:
        reasons = {i: reason for i, reason in unusable.items() if i not in dropped}
    if dropped or reasons:
        positions = [i for i in positions if i not in dropped and i not in reasons]
    if len(positions) == width and all(i == j for i, j in enumerate(positions)):
        positions = range(width)
    selection = Selection(width, names, positions, reasons)
    if width and not positions:
        raise _nothing_left(selection)
    return selection


def _nothing_left(selection: Selection) -> Exception:
    if not selection.reasons:
        return ParameterError("columns and drop_columns leave no column to cluster.")
    found = listed(f"{selection.label(i)!r} ({why})" for i, why in selection.reasons.items())
    return InputError(
        f"There is no numeric column to cluster; found {found}. Convert them to numbers, or "
        f"{USE_CATEGORIES}."
    )


def _repeated(items: Iterable[int]) -> list[int]:
    return [item for item, count in Counter(items).items() if count > 1]


def find(wanted: Iterable[Column], width: int, names: Sequence[str] | None) -> list[int]:
    """Turn names, positions, ranges such as "0:30" and lists such as "a,b" into positions."""
    by_name: dict[str, list[int]] = {}
    for position, name in enumerate(names or ()):
        by_name.setdefault(name, []).append(position)
    return [position for item in wanted for position in _find(item, width, by_name)]


def _find(item: Column, width: int, by_name: dict[str, list[int]]) -> Iterator[int]:
    if isinstance(item, int):
        if not -width <= item < width:
            raise ParameterError(f"There is no column {item}: positions run from 0 to {width - 1}.")
        yield item % width
    elif item in by_name:
        if len(by_name[item]) > 1:
            raise ParameterError(
                f"Columns {listed(map(str, by_name[item]))} are all named {item!r}; "
                "choose by position."
            )
        yield by_name[item][0]
    elif f"{item}[0]" in by_name:  # a column of vectors
        yield from (found[0] for name, found in by_name.items() if name.startswith(f"{item}["))
    elif normalize("NFC", item) in by_name:
        yield from _find(normalize("NFC", item), width, by_name)
    elif "," in item or item != item.strip():
        for part in item.split(","):
            yield from _find(part.strip(), width, by_name)
    elif re.fullmatch(r"-?[0-9]+", item):
        yield from _find(int(item), width, by_name)
    elif span := re.fullmatch(r"([0-9]*):([0-9]*)", item):
        for position in range(int(span[1] or 0), int(span[2] or width)):
            yield from _find(position, width, by_name)
    else:
        raise _unknown(item, width, list(by_name))


def _unknown(name: str, width: int, names: list[str]) -> ParameterError:
    if not names:
        return ParameterError(
            f"There is no column {name!r}: these columns have no names. "
            f"Give positions from 0 to {width - 1}, or a range such as 0:{width}."
        )
    hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, names, 1))
    return ParameterError(
        f"There is no column {name!r}.{hint} The columns are {listed(map(repr, names))}."
    )
