"""The text files of one table. The first decides the columns, and the others are matched to it."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ..._base.errors import InputError
from ..._base.text import listed
from ..._storage.file_access import Files
from ..read_options import Column, Options
from ..values import NoRowsError
from .layout import TextLayout, find_layout
from .records import Batch
from .stream import TextFile, text_file
from .workbook import SHEET_DELIMITER, sheet

_FALLBACK_ENCODING = "cp1252"


@dataclass(frozen=True)
class TextPart:
    """One file. Its columns are asked for by their positions in the first file."""

    file: TextFile
    layout: TextLayout
    table_names: Sequence[str] | None  # the first file's
    moved: Sequence[int | None] | None = None  # where each of those is here, if elsewhere

    @property
    def path(self) -> str:
        return self.file.path

    def label(self, position: int) -> Column:
        return position if self.table_names is None else self.table_names[position]

    def has(self, position: int) -> bool:
        return self.moved is None or self.moved[position] is not None

    def _own(self, position: int) -> int:
        if (own := position if self.moved is None else self.moved[position]) is None:
            raise InputError(
                f"{self.path} lacks the column {self.label(position)!r} of the first file, or has "
                f"it twice; its header has {listed(map(repr, self.layout.names or ()), 5)}. Give "
                "each file the same header, or use --drop-columns."
            )
        return own

    def batches(self, positions: Sequence[int], keeps_hollow: bool) -> Iterator[Batch]:
        own = list(map(self._own, positions))
        grid = replace(self.layout.grid, keeps_hollow=keeps_hollow)
        with self.file.open() as stream:
            yield from grid.batches(stream, own, self.path)


def _opened(files: Files, name: str, options: Options) -> TextPart:
    is_workbook = files.read(name, 0, 4) == b"PK\x03\x04"
    file = (
        sheet(files, name, options.array)
        if is_workbook
        else text_file(files, name, options.encoding)
    )
    options = replace(options, delimiter=SHEET_DELIMITER) if is_workbook else options
    layout = find_layout(file, options)
    if not file.certain and "\ufffd" in "".join(layout.names or ()):
        file = replace(file, encoding=_FALLBACK_ENCODING)
        layout = find_layout(file, options)
    return TextPart(file, layout, layout.names)


def first_part(files: Files, names: Sequence[str], options: Options) -> TextPart:
    """Open the first file that has rows."""
    for name in names[:-1]:
        with suppress(NoRowsError):
            part = _opened(files, name, options)
            break
    else:
        part = _opened(files, names[-1], options)
    if not part.file.certain and part.file.encoding == _FALLBACK_ENCODING:
        example = next((name for name in part.layout.names or () if not name.isascii()), "")
        warnings.warn(
            f"{part.path} is not UTF-8, so its column names were read as {_FALLBACK_ENCODING}, "
            f"which gives {example!r}. If that is wrong, give --encoding. "
            "The numbers do not depend on it.",
            stacklevel=2,
        )
    return part


def all_parts(
    first: TextPart, names: Sequence[str], options: Options, warn: bool
) -> Iterator[TextPart]:
    """Open each file that has rows. ``warn`` of columns that the first file lacks."""
    layout = first.layout
    alike = replace(options, delimiter=layout.grid.dialect.delimiter, header=layout.header_line)
    known = set(layout.names or ())
    for name in names:
        if name == first.file.name:
            yield first
            continue
        try:
            part = _like(first, name, alike, options)
        except NoRowsError:
            continue
        added = [name for name in part.layout.names or () if name not in known]
        if (
            warn and 0 < len(added) < part.layout.grid.width
        ):  # with no name in common, it is refused
            known.update(added)
            warnings.warn(
                f"Column {listed(map(repr, added))} was left out: {part.path} has it, but the "
                f"first file, {first.path}, does not. Give only the files that have it, or name "
                "the columns to use in --columns to go on without this warning.",
                stacklevel=2,
            )
        yield part


def _like(first: TextPart, name: str, alike: Options, options: Options) -> TextPart:
    """Read a file as the first was read, unless it has its own way to the same names."""
    files, wanted = first.file.files, first.layout.names
    if wanted is None:
        part = _opened(files, name, alike)
        if part.layout.grid.width != first.layout.grid.width:
            raise InputError(
                f"{part.path} has {part.layout.grid.width:,} columns, but {first.path} has "
                f"{first.layout.grid.width:,}. Give the files the same columns, or a header each."
            )
        return part
    found: list[TextPart] = []
    failures: list[InputError] = []
    for attempt in (alike, options):
        try:
            found.append(_opened(files, name, attempt))
        except InputError as error:
            failures.append(error)
        if found and found[-1].layout.names == wanted:
            return found[-1]
    if not found:
        raise failures[-1]
    part = max(found, key=lambda part: len(set(wanted).intersection(part.layout.names or ())))
    places: dict[str, int | None] = {}
    for position, own in enumerate(part.layout.names or ()):
        places[own] = None if own in places else position
    is_single = {name: count == 1 for name, count in Counter(wanted).items()}
    moved = [places.get(name) if is_single[name] else None for name in wanted]
    return replace(part, table_names=wanted, moved=moved)
