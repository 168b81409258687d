"""svmlight and LIBSVM files: on each line a label, and then ``index:value`` pairs."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from ..._base.errors import InputError, ParameterError
from ..._storage.file_access import Files
from ..read_options import Column, Options
from ..source import Source
from ..sparse.sparse_input import Batch, SparseInput
from ..staging import Staging
from ..tables.spelling import shown
from ..tables.table_input import FileTableInput
from ..values import check_size
from .layout import SAMPLE_LINES
from .records import line_batches
from .stream import LONGEST_LINE, text_file

_JUDGED_LINES = 100
_START = re.compile(r"\s*(?:(?P<label>[-+.,eE0-9]+)(?:\s+|$))?(?:qid:(?P<qid>[0-9]+)\s*)?")
_PAIR = re.compile(r"[0-9]+:([-+.0-9]+([eE][-+]?[0-9]+)?|nan|-?inf)")
_CLOCK = re.compile(r"[0-9]{1,2}:[0-5][0-9]")


def _content(line: str) -> str:
    return line.partition("#")[0].strip()


def _start(line: str) -> re.Match[str]:
    return _START.match(line)  # type: ignore[return-value]


def is_svmlight(files: Files, name: str, options: Options) -> bool:
    """Judge by the first lines. A number beside times of day is an ordinary table."""
    if options.delimiter or options.header is not None:
        return False
    rows, others = list[list[str]](), list[list[str]]()
    with text_file(files, name, options.encoding).open() as stream:
        lines = itertools.islice(iter(lambda: stream.readline(LONGEST_LINE), ""), SAMPLE_LINES)
        for line in itertools.islice(filter(None, map(_content, lines)), _JUDGED_LINES):
            pairs = line[_start(line).end() :].split(maxsplit=20)[:20]
            (rows if all(map(_PAIR.fullmatch, pairs)) else others).append(pairs)
    are_times = len(set(map(len, rows))) == 1 and all(map(_CLOCK.fullmatch, itertools.chain(*rows)))
    return any(rows) and len(rows) >= len(others) and not are_times


class SvmlightInput(SparseInput, FileTableInput):
    """Columns are named by their indices. Opening reads every line, to find the greatest."""

    format = "svmlight"
    _dtype = np.dtype(np.float64)

    def __init__(self, files: Files, names: list[str], options: Options) -> None:
        options.allow("svmlight", "encoding")
        self._files, self._names, self.location = files, names, files.location
        self.options, n_rows = options, 0
        asked = {
            part.rpartition(":")[2].strip()
            for c in options.columns or ()
            if isinstance(c, str)
            for part in c.split(",")
        }
        ends = {1, *(int(part) for part in asked if part.isdecimal())}  # a model's may be all zero
        for _, rows in self._matrices():
            n_rows += rows.shape[0]
            ends |= {int(rows.indices.min()), int(rows.indices.max())} if rows.nnz else set()
        self._indices = indices = range(min(ends), max(ends) + 1)
        check_size(n_rows, len(indices), self.what, self.most_columns)
        self._describe_matrix(options, (n_rows, len(indices)), self._dtype, list(map(str, indices)))

    def _lines(self) -> Iterator[tuple[str, int, list[str]]]:
        """Batches of lines, each with its file and the number of its first line."""
        for name in self._names:
            file = text_file(self._files, name, self.options.encoding)
            with file.open() as stream:
                yield from ((name, *batch) for batch in line_batches(stream, file.path))

    def _matrices(self) -> Iterator[tuple[str, Any]]:
        """Sparse rows, whose column numbers are the indices as written."""
        for name, first, lines in self._lines():
            if (rows := _parsed(lines)) is None:
                number, line = next(x for x in enumerate(lines, first) if _parsed([x[1]]) is None)
                raise InputError(
                    f"Line {number} of {self._files.path(name)} is not svmlight: "
                    f"{shown(line.strip())}. Give a label, and then index:value pairs whose "
                    "indices rise."
                )
            yield name, rows

    def _rows(self, staging: Staging) -> Source:
        return self._copied_batches(staging, self._batches())

    def _batches(self) -> Iterator[Batch]:
        for name, rows in self._matrices():
            found = rows.tocoo()
            entries = found.row, found.col - self._indices.start, found.data
            yield self._files.stored_name(name), rows.shape[0], [entries]

    def id_name(self, column: Column) -> str:
        return str(column)

    def ids(self, column: Column) -> Iterator[Any]:
        keys = self._keys(column)
        if not keys and column not in ("label", "qid"):
            raise ParameterError(f"An id in svmlight is 'label' or 'qid'; got {column!r}.")
        for name, _, lines in self._lines():
            starts = list(map(_start, filter(None, map(_content, lines))))
            if keys:
                yield pa.repeat(keys[name], len(starts))
            else:
                yield pa.array([start[str(column)] for start in starts], pa.string())


def _parsed(lines: list[str]) -> Any:
    from sklearn.datasets import load_svmlight_file  # slow to import

    text = io.BytesIO("".join(lines).rstrip("\x1a").encode())
    try:
        return load_svmlight_file(text, zero_based=True, multilabel=True)[0]
    except (ValueError, OverflowError):
        return None
