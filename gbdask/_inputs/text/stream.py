"""Open a text file of any compression and encoding, unless it is no text or too large."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa
from dask.utils import format_bytes

from ..._base.errors import InputError
from ..._storage.containers import ZipFiles
from ..._storage.file_access import Files
from ..read_options import WHITESPACE, Options
from ..tables.spelling import looks_numeric
from ..values import MAX_COLUMNS

LONGEST_LINE = 2**24
MOST_FIELDS = 1_000_000  # of a line from which some are chosen
MOST_EXPANSION = 200
UNCHECKED_BYTES = 256 * 2**20  # so much may come of a file of any size
_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9]1AY",
    "xz": rb"\xfd7zXZ\x00",
    "zstd": rb"\x28\xb5\x2f\xfd",
}
_MARKS = {  # UTF-32's mark begins with UTF-16's
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8-sig": (codecs.BOM_UTF8,),
}
_HEAD_BYTES = 4096
_EXPORT = "Export the table as CSV or Parquet"
_UNPACK = "Unpack it and give the file inside"
_PICKLE = rb"\x80[\x02-\x05]|c(copy_?reg|numpy|pandas)[\w.]*\n\w+\n[p(q]|\([dl]p0\n|[]}]q\x00"
_NOT_TEXT = {
    _PICKLE: (
        "a Python pickle, which gbdask never loads because that can run any code. If you trust "
        "it, load it yourself and pass the array or the frame"
    ),
    rb"x([\x01\x9c\xda]|\^.{0,30}[\x00-\x08])|\x04\x22\x4d\x18": (
        "compressed with zlib or LZ4, as joblib compresses its pickles, which gbdask never loads. "
        "Load it yourself and pass the array or the frame"
    ),
    rb"CDF\x05": "a NetCDF file in the CDF-5 format. Save it as NetCDF 4 or Zarr",
    rb"\x0e\x03\x13\x01": "an HDF4 file. Convert it to HDF5 or NetCDF 4",
    rb"GRIB...[\x01\x02]": "a GRIB file. Open it with xarray and cfgrib, and pass the dataset",
    rb"SIMPLE  = ": "a FITS file. Read it with astropy and pass the array",
    rb"MATLAB 5.0 MAT": "a MATLAB file. Save it with -v7.3, or pass what scipy.io.loadmat gives",
    rb"FCS[23]\.[0-9]    ": f"a flow cytometry file. {_EXPORT}",
    rb"FEA1\x00": "a Feather file of version 1. Save it as version 2, or as Parquet",
    rb"Obj\x01": f"an Avro file. {_EXPORT}",
    rb"(RD[XA][23]\n)?X\n\x00\x00\x00[\x02\x03]": f"an R data file. {_EXPORT}",
    rb"<stata_dta>|\$FL[23]@\(#\)|\x00{12}\xc2\xea\x81": f"a Stata, SPSS or SAS file. {_EXPORT}",
    rb"SQLite format 3\x00|.{8}DUCK.\x00": f"a SQLite or DuckDB database. {_EXPORT}",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as .xlsx or CSV",
    rb'...\x00{5}\{"': "a safetensors file. Save the matrix as .npy",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|%PDF-": "a picture or a PDF. Save a picture as TIFF",
    rb"\x89HDF|\x93NUMPY|PAR1\x15|ARROW1\x00|II[*+]\x00": (
        "a binary format that is read only on its own or among its kind, and not compressed or "
        f"zipped. {_UNPACK}, or give a pattern that picks one kind of file"
    ),
    rb".{257}ustar(\x00|  \x00)|7z\xbc\xaf|Rar!\x1a": f"an archive. {_UNPACK}",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Fetch it with git lfs pull",
}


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


def decompressing(file: IO[bytes], codec: str | None) -> Any:
    if codec == "zstd":
        return io.BufferedReader(pa.CompressedInputStream(file, codec))
    openers: dict[str | None, Any] = {"gzip": gzip.open, "bz2": bz2.open, "xz": lzma.open}
    return openers[codec](file) if codec else file


@contextmanager
def _unpacked(files: Files, name: str) -> Iterator[IO[bytes]]:
    with files.open(name) as file, files.reading(name):
        magic = file.read(8)
        file.seek(0)
        found = (codec for codec, pattern in _COMPRESSIONS.items() if re.match(pattern, magic))
        data, path = decompressing(file, next(found, None)), files.path(name)
        if data is not file or isinstance(files, ZipFiles):
            size = files.size(name)
            stored = files._archive.size() if isinstance(files, ZipFiles) else size
            check_expansion(size, stored, path)  # an archive declares it
            data = io.BufferedReader(LimitedExpansion(data, stored, path), 2**16)
        yield data


@dataclass(frozen=True)
class TextFile:
    """Unless the encoding is ``certain``, bytes that do not fit it become U+FFFD.

    Digits are the same in every code page, so that matters only for column names and for ids.
    """

    files: Files
    name: str
    encoding: str
    certain: bool

    @property
    def path(self) -> str:
        return self.files.path(self.name)

    @contextmanager
    def open(self) -> Iterator[IO[str]]:
        errors = "strict" if self.certain else "replace"
        with _unpacked(self.files, self.name) as data:
            try:
                with io.TextIOWrapper(data, self.encoding, errors, newline="") as stream:
                    yield stream
            except UnicodeError as error:
                raise InputError(
                    f"{self.path} is not {self.encoding} text ({error}). "
                    "Name its encoding with --encoding."
                ) from None


def text_file(files: Files, name: str, encoding: str | None) -> TextFile:
    with _unpacked(files, name) as data:
        head = data.read(_HEAD_BYTES)
    marked = next((codec for codec, marks in _MARKS.items() if head.startswith(marks)), None)
    chosen = marked or encoding or _unmarked(head)
    for start, kind in _NOT_TEXT.items():
        if re.match(start, head, re.S):
            raise InputError(f"{files.path(name)} is {kind}.")
    text = head.decode(chosen, "replace")
    controls = len(re.findall("[\x00-\x08\x0e-\x19]", text.rstrip("\x00")))
    if controls > 2 + len(text) // (200 if "\ufffd" in text else 20) or (
        not text.strip("\x00") and head
    ):
        raise InputError(
            f"{files.path(name)} is a binary file in no format that gbdask reads, or is damaged. "
            "Save it as Zarr, .npy, Parquet or CSV or, if it is text, name its encoding with "
            "--encoding."
        )
    certain = encoding is not None or not chosen.startswith("utf-8")
    return TextFile(files, name, chosen, certain)


def _unmarked(head: bytes) -> str:
    """Tell UTF-16 by the zero that goes with each ASCII character."""
    for encoding, zeros, rest in (
        ("utf-16-le", head[1::2], head[::2]),
        ("utf-16-be", head[::2], head[1::2]),
    ):
        if 2 * zeros.count(0) > len(zeros) and 20 * rest.count(0) < len(rest):
            return encoding
    return "utf-8"
