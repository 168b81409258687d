"""Open a text file, whatever its compression and its encoding."""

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

from ..._base.errors import InputError
from ..._storage.containers import ZipFiles
from ..._storage.file_access import Files
from .limits import LimitedExpansion, check_expansion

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
    text = head.decode(chosen, "replace")
    if len(re.findall("[\x00-\x08\x0e-\x19]", text)) > 2 + len(text) // 20:
        raise InputError(
            f"{files.path(name)} is not Zarr, .npy, Parquet or a text table. Save it in one of "
            "those forms or, if it is text, name its encoding with --encoding."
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
