"""The files inside a zip archive."""

from __future__ import annotations

import os
import zipfile
from functools import lru_cache
from typing import IO

import numpy as np

from ..._types import Array
from .files import Files, LocalFiles, Stamp, join


class ZipFiles(Files):
    """The members of a zip archive, below the folder ``inner``."""

    def __init__(self, archive: Files, inner: str = "") -> None:
        self._archive, self._inner = archive, inner
        self._version = archive.stamp()
        self.location = archive.location

    def _zip(self) -> zipfile.ZipFile:
        return _open_archive(_Archive(self._archive, self._version))

    def _member(self, name: str) -> zipfile.ZipInfo | None:
        try:
            return self._zip().getinfo(join(self._inner, name))
        except KeyError:
            return None

    def _read(self, name: str, start: int, stop: int | None) -> Array | None:
        member = self._member(name)
        if member is None:
            return None
        if member.compress_type == zipfile.ZIP_STORED and (start or stop is not None):
            return self._read_stored(member, start, stop)
        with self._zip().open(member) as file:
            file.seek(start)
            return np.frombuffer(file.read(-1 if stop is None else stop - start), np.uint8)

    def _read_stored(self, member: zipfile.ZipInfo, start: int, stop: int | None) -> Array | None:
        """Read a range in place, because zipfile seeks by reading all that comes before."""
        lengths = self._archive.read("", member.header_offset + 26, member.header_offset + 30)
        if lengths is None:
            return None
        first = member.header_offset + 30 + int(lengths.view("<u2").sum())  # past name and extras
        stop = member.file_size if stop is None else min(stop, member.file_size)
        return self._archive.read("", first + start, first + stop)

    def _list(self, folder: str) -> dict[str, Stamp]:
        root, below = (path and path + "/" for path in (self._inner, join(self._inner, folder)))
        return {
            member.filename.removeprefix(root): (member.file_size, member.CRC)
            for member in self._zip().infolist()
            if member.filename.startswith(below) and not member.is_dir()
        }

    def _stamp(self, name: str) -> Stamp | None:
        member = self._member(name)
        return None if member is None else (member.file_size, member.CRC)

    def _open(self, name: str) -> IO[bytes]:
        return self._zip().open(join(self._inner, name))

    def fingerprint(self, folder: str = "") -> str | None:
        return self._archive.fingerprint_file()

    def fingerprint_file(self, name: str = "") -> str | None:
        return self._archive.fingerprint_file()


class _Archive:
    """One version of an archive in one process: the key under which it is kept open."""

    def __init__(self, files: Files, version: Stamp | None) -> None:
        self.files = files
        self._key = (files.location, version, os.getpid())

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Archive) and self._key == other._key


@lru_cache(maxsize=4)
def _open_archive(archive: _Archive) -> zipfile.ZipFile:
    """Parse an archive's directory once in each process, not once for each task."""
    files = archive.files
    return zipfile.ZipFile(files.location if isinstance(files, LocalFiles) else files.open())
