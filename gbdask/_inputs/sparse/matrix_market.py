"""Matrix Market files, alone or as 10x writes them: genes by cells, beside their names."""

from __future__ import annotations

import io
import itertools
import logging
import re
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._base.types import Array
from ..._storage.file_access import Files, digest
from ..._storage.folder import Folder
from ..chunked.annotations import ID_ROWS
from ..read_options import Column, Options
from ..source import Source
from ..staging import Staging
from ..tables.spelling import shown
from ..text.records import line_batches
from ..text.stream import LONGEST_LINE, read_line, text_file
from .runs import Entries
from .sparse_input import SparseInput, is_turned, other_than_genes

_BANNER = re.compile(
    r"%+matrixmarket\s+matrix\s+coordinate\s+(real|double|integer|pattern)\s+"
    r"(general|symmetric|skew-symmetric)\s*",
    re.IGNORECASE,
)
_PACKED = ("", ".gz", ".bz2", ".xz", ".zst")
_MATRIX = re.compile(r"(.*)matrix\.mtx(\.\w+)?")


def is_matrix_market(files: Files, name: str, options: Options) -> bool:
    """Loosely, for one with a faulty first line would pass for a table of three columns."""
    if options.delimiter or options.header is not None:
        return False
    with text_file(files, name, options.encoding).open() as stream:
        has_banner = re.search(r"%\s*matrixmarket", stream.read(1000), re.IGNORECASE)
    return bool(has_banner or re.search(r"\.mtx(\.\w+)?$", files.path(name), re.IGNORECASE))


class _Header(NamedTuple):
    field: str
    symmetry: str
    shape: tuple[int, int]
    n_entries: int
    n_lines: int
    is_10x: bool


def _header(stream: IO[str], path: str) -> _Header:
    lines = enumerate(iter(lambda: read_line(stream, f"A line of {path}"), ""), 1)
    filled = ((number, line.strip()) for number, line in lines if line.strip())
    first, is_10x = next(filled, (0, ""))[1], False
    if not (banner := _BANNER.fullmatch(first)):
        raise InputError(
            f"{path} begins with {shown(first)}, and not with a line such as '%%MatrixMarket "
            "matrix coordinate real general'. If it is dense, pass what scipy.io.mmread gives."
        )
    for number, line in filled:
        is_10x |= line.startswith("%metadata_json")
        if sizes := re.fullmatch(r"(\d+)\s+(\d+)\s+(\d+)", line):
            rows, columns, count = map(int, sizes.groups())
            return _Header(
                banner[1].lower(), banner[2].lower(), (rows, columns), count, number, is_10x
            )
        if not line.startswith("%"):
            break
    raise InputError(f"{path} lacks the line with its rows, columns and entries. Save it again.")


def _parsed(text: str, header: _Header) -> Array | None:
    """None unless every line is an entry within the shape."""
    width = 2 if header.field == "pattern" else 3
    try:  # the first line fixes the width
        table = np.loadtxt(io.StringIO("1 " * width + "\n" + text, None), comments="%", ndmin=2)[1:]
    except ValueError:
        return None
    places = table[:, :2]
    return table if ((places >= 1) & (places <= header.shape) & (places % 1 == 0)).all() else None


class MatrixMarketInput(SparseInput):
    format = "Matrix Market"

    def __init__(self, files: Files, names: list[str], options: Options) -> None:
        options.allow("Matrix Market", "encoding", "feature_dims")
        if len(names) > 1:
            raise InputError(f"{files.path()} has several Matrix Market files. Give one of them.")
        self.location, self.options, name = files.location, options, names[0]
        if isinstance(files, Folder) and not name and files.parent is not None:
            files, name = files.parent, files.name
        self._files, self._name = files, name
        with self._text(name).open() as stream:
            self._header = header = _header(stream, files.path(name))
        self._barcodes = self._beside("barcodes")
        self._features = self._beside("features") or self._beside("genes")
        fields = (
            [line.split("\t") for line in self._lines(self._features)] if self._features else []
        )
        is_10x = header.is_10x or bool(self._barcodes)
        if fields and header.shape[0] != header.shape[1]:
            is_10x = len(fields) == header.shape[0]
        self._is_turned = is_turned(options, is_10x)
        shape = header.shape[::-1] if self._is_turned else header.shape
        if self._features and len(fields) != shape[1] and options.feature_dims is None:
            raise InputError(
                f"{files.path(str(self._features))} has {len(fields):,} lines, but the matrix "
                f"beside it is {shape[0]:,} x {shape[1]:,}. Give it a line for each feature."
            )
        genes = [line[min(1, len(line) - 1)] for line in fields] or None
        kinds = [line[2] for line in fields if len(line) > 2]
        unusable = other_than_genes(kinds) if len(kinds) == shape[1] else None
        self._describe_matrix(options, shape, np.dtype(np.float64), genes, unusable)

    def _text(self, name: str) -> Any:
        return text_file(self._files, name, self.options.encoding)

    def _beside(self, kind: str) -> str | None:
        if not (found := _MATRIX.fullmatch(self._name)):
            return None
        names = (f"{found[1]}{kind}.tsv{ending}" for ending in _PACKED)
        return next(filter(self._files.stamp, names), None)

    def _lines(self, name: str) -> Iterator[str]:
        with self._text(name).open() as stream:
            lines = iter(lambda: stream.readline(LONGEST_LINE), "")
            yield from filter(None, (line.strip("\r\n\x1a ") for line in lines))

    def announce(self) -> None:
        logging.getLogger("gbdask").info(
            "Each %s of the matrix is an item to cluster. For the other way round, give "
            "--feature-dims %d.",
            "column" if self._is_turned else "row",
            self._is_turned,
        )
        super().announce()

    def fingerprint(self) -> str | None:
        names = [self._name, *filter(None, [self._features, self._barcodes])]
        return digest({name: self._files.stamp(name) for name in names})

    def _entries(self) -> Iterator[Entries]:
        header, path, count = self._header, self._files.path(self._name), 0
        with self._text(self._name).open() as stream:
            _header(stream, path)
            for first, lines in line_batches(stream, path, header.n_lines + 1):
                if (table := _parsed("".join(lines), header)) is None:
                    numbered = enumerate(lines, first)
                    number, line = next(x for x in numbered if _parsed(x[1], header) is None)
                    raise InputError(
                        f"Line {number} of {path} is no entry of its {header.shape[0]:,} x "
                        f"{header.shape[1]:,} matrix: {shown(line.strip())}. Give a row and a "
                        "column, counted from 1, and a value with a decimal point."
                    )
                count += len(table)
                rows, columns = table.T[:2].astype(np.int64)[:: -1 if self._is_turned else 1] - 1
                values = np.ones(len(table)) if header.field == "pattern" else table[:, 2]
                yield rows, columns, values
                if header.symmetry != "general":
                    off, sign = rows != columns, 1 if header.symmetry == "symmetric" else -1
                    yield columns[off], rows[off], sign * values[off]
        if count != header.n_entries:
            raise InputError(
                f"{path} has {count:,} entries, but says that it has {header.n_entries:,}. It may "
                "be cut short: copy it or save it again."
            )

    def _rows(self, staging: Staging) -> Source:
        return self._copied_batches(staging, [("", self.n_rows or 0, self._entries())])

    def _ids(self, column: Column) -> Iterator[Any] | None:
        if column != "barcodes" or not self._barcodes:
            return None
        lines = (line.partition("\t")[0] for line in self._lines(self._barcodes))
        batches = iter(lambda: list(itertools.islice(lines, ID_ROWS)), [])
        return (np.array(batch, object) for batch in batches)
