"""Files that are not in a folder: those of a zip archive, and of a Zarr store object."""

from __future__ import annotations

import os
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import IO, Any

import numpy as np
from fsspec.asyn import get_loop, sync
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store
from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore

from .file_access import Files, Stamp, join


@dataclass(frozen=True)
class _Archive:
    """One version of an archive: the key under which it is kept open."""

    files: Files = field(compare=False)
    location: str | None
    version: Stamp | None


@lru_cache(maxsize=4)
def _open_archive(archive: _Archive, process: int) -> zipfile.ZipFile:
    """Parse an archive's directory once in each process, not once for each task."""
    path = archive.files.path()
    return zipfile.ZipFile(archive.files.open() if "://" in path else path)


class ZipFiles(Files):
    """The members of a zip archive, below the folder ``inner``."""

    def __init__(self, archive: Files, inner: str = "") -> None:
        self._archive, self._inner = archive, inner
        self._key = _Archive(archive, archive.location, archive.stamp())

    @property
    def location(self) -> str | None:
        return self._archive.location

    def _zip(self) -> zipfile.ZipFile:
        return _open_archive(self._key, os.getpid())

    def _member(self, name: str) -> zipfile.ZipInfo | None:
        return self._zip().NameToInfo.get(join(self._inner, name))

    def _read(self, name: str, start: int, stop: int | None) -> bytes:
        if (member := self._member(name)) is None:
            raise FileNotFoundError(name)
        stop = member.file_size if stop is None else min(stop, member.file_size)
        if member.compress_type == zipfile.ZIP_STORED and stop - start < member.file_size:
            # In place, because zipfile seeks by reading all that comes before.
            lengths = self._archive.read("", member.header_offset + 26, member.header_offset + 30)
            first = member.header_offset + 30 + int(np.frombuffer(lengths, "<u2").sum())
            return self._archive.read("", first + start, first + stop)
        with self._zip().open(member) as file:
            file.seek(start)
            return file.read(stop - start)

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


class StoreFiles(Files):
    """The files of a Zarr store that has no path or URL."""

    def __init__(self, store: Store) -> None:
        self._store, self.in_memory = store, isinstance(store, MemoryStore)
        self.concurrency = 1 if self.in_memory else 16

    def _get(self, name: str, span: Any = None) -> Any:
        return sync(get_loop(), self._store.get, name, default_buffer_prototype(), span)

    def _read(self, name: str, start: int, stop: int | None) -> bytes:
        span = OffsetByteRequest(start) if stop is None else RangeByteRequest(start, stop)
        if (found := self._get(name, span if start or stop else None)) is None:
            raise FileNotFoundError(name)
        return found.to_bytes()

    def _list(self, folder: str) -> dict[str, Stamp] | None:
        async def names() -> list[str]:
            return [name async for name in self._store.list_prefix(folder and folder + "/")]

        return dict.fromkeys(sync(get_loop(), names), ()) if self._store.supports_listing else None

    def _stamp(self, name: str) -> Stamp | None:
        exists = sync(get_loop(), self._store.exists, name)
        return (sync(get_loop(), self._store.getsize, name),) if exists else None

    def only(self, names: Iterable[str]) -> Files:
        if not self.in_memory:
            return self
        return StoreFiles(MemoryStore({n: v for n in names if (v := self._get(n)) is not None}))
