"""Refuse, before it costs much, text that is too wide or that unpacks to too much."""

from __future__ import annotations

import io
import re
from typing import IO, Any

from dask.utils import format_bytes

from ..._base.errors import InputError
from ..read_options import WHITESPACE, Options
from ..tables.spelling import looks_numeric
from ..values import MAX_COLUMNS

LONGEST_LINE = 2**24
MOST_FIELDS = 1_000_000  # of a line from which some are chosen
MOST_EXPANSION = 200
UNCHECKED_BYTES = 256 * 2**20  # so much may come of a file of any size


def read_line(stream: IO[str], place: str) -> str:
    if len(line := stream.readline(LONGEST_LINE)) == LONGEST_LINE:
        raise InputError(
            f"{place} is longer than the limit of {LONGEST_LINE:,} characters. "
            "Save the table as Parquet or .npy."
        )
    return line


def check_fields(line: str, place: str, options: Options) -> None:
    """Count the fields of a long line under each likely delimiter, without parsing it."""
    is_choosing = options.columns is not None or options.drop_columns is not None
    most = MOST_FIELDS if is_choosing else MAX_COLUMNS + 1000  # some may turn out to be text
    if len(line) <= most:
        return
    bare = "".join(line.split('"')[::2])
    marks = [mark for mark in options.delimiter or "\t;|," if mark in bare.strip()]
    for mark in marks or [WHITESPACE]:
        count = len(bare.split()) if mark == WHITESPACE else bare.count(mark) + 1
        if count <= most:
            continue
        some = re.split(r"\s+" if mark == WHITESPACE else re.escape(mark), bare[-2000:])
        is_only = marks == [mark] and mark != WHITESPACE  # else it may lie inside one long text
        if is_only or 2 * sum(map(looks_numeric, some)) > len(some):
            raise InputError(
                f"{place} has {count:,} fields, and the limit is {MAX_COLUMNS:,} columns in use, "
                f"out of {MOST_FIELDS:,}. Transpose the table if its columns are the items to "
                "cluster; otherwise choose some with --columns, or reduce it first (with PCA)."
            )


def check_expansion(unpacked: int, stored: int, path: str) -> None:
    if unpacked > max(UNCHECKED_BYTES, MOST_EXPANSION * stored):
        raise InputError(
            f"{path} takes {format_bytes(stored)} but unpacks to {format_bytes(unpacked)} or more. "
            f"Beyond {format_bytes(UNCHECKED_BYTES)}, the limit is {MOST_EXPANSION} times a file's "
            "size. If it is the table you meant, unpack it yourself and give the plain file."
        )


class LimitedExpansion(io.RawIOBase):
    """A stream of unpacked bytes that ends in an error once there are too many."""

    def __init__(self, data: Any, stored: int, path: str) -> None:
        self._data, self._stored, self._path, self._count = data, stored, path, 0

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        count: int = self._data.readinto(target)
        self._count += count
        check_expansion(self._count, self._stored, self._path)
        return count
