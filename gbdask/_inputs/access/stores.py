"""The files of a Zarr store object, or below a URL."""

from __future__ import annotations

import asyncio
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import IO, Any

import numpy as np
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, MemoryStore

from ..._storage.secrets import SECRET_NAME, redact
from ..._types import Array
from .files import Files, Stamp, join

_REMOTE_STAMPS = ("ETag", "etag", "generation", "LastModified", "last_modified", "mtime", "created")
_STREAM_BUFFER = 2**22


class StoreFiles(Files):
    """The files of any Zarr store."""

    batch = 16

    def __init__(self, store: Store, location: str | None) -> None:
        self._store = store
        self.location = location

    @property
    def in_memory(self) -> bool:
        return isinstance(self._store, MemoryStore)

    async def _get(self, name: str, start: int = 0, stop: int | None = None) -> Array | None:
        span: Any = OffsetByteRequest(start) if stop is None else RangeByteRequest(start, stop)
        whole = start == 0 and stop is None
        found = await self._store.get(name, default_buffer_prototype(), None if whole else span)
        if found is None:
            return None
        data = found.as_numpy_array().view(np.uint8)
        range_ignored = stop is not None and len(data) > stop - start  # by a plain web server
        return data[start:stop] if range_ignored else data

    def _read(self, name: str, start: int, stop: int | None) -> Array | None:
        return sync(self._get(name, start, stop))

    def read_many(self, names: Sequence[str]) -> list[Array | None]:
        async def get(name: str) -> Array | None:
            with self.reading(name):
                return await self._get(name)

        async def get_all() -> list[Array | None]:
            return await asyncio.gather(*map(get, names))

        return sync(get_all())

    def _list(self, folder: str) -> dict[str, Stamp] | None:
        async def names() -> list[str]:
            return [name async for name in self._store.list_prefix(folder and folder + "/")]

        return dict.fromkeys(sync(names()), ()) if self._store.supports_listing else None

    def _stamp(self, name: str) -> Stamp | None:
        return (sync(self._store.getsize(name)),) if sync(self._store.exists(name)) else None

    def _open(self, name: str) -> IO[bytes]:
        return io.BufferedReader(_RangedFile(self, name), _STREAM_BUFFER)

    def only(self, names: Iterable[str]) -> Files:
        if not self.in_memory:
            return self
        prototype = default_buffer_prototype()
        found = {name: sync(self._store.get(name, prototype)) for name in names}
        return StoreFiles(MemoryStore({k: v for k, v in found.items() if v is not None}), None)


class RemoteFiles(StoreFiles):
    """The files below a URL."""

    _store: FsspecStore

    def __init__(self, store: FsspecStore, location: str) -> None:
        super().__init__(store, redact(location).rstrip("/"))

    def _list(self, folder: str) -> dict[str, Stamp] | None:
        if "http" in self._store.fs.protocol:
            return None
        root = self._store.path.rstrip("/")
        self._store.fs.invalidate_cache()
        found = sync(self._store.fs._find(join(root, folder) + "/", detail=True))
        self._store.fs.invalidate_cache()
        names = {path.lstrip("/").removeprefix(root.lstrip("/") + "/"): path for path in found}
        return {
            name: _remote_stamp(found[path])
            for name, path in names.items()
            if name and not name.endswith("/")
        }

    def _stamp(self, name: str) -> Stamp | None:
        if name and "?" in self._store.path:  # a signed URL is one file, with nothing below it
            return None
        self._store.fs.invalidate_cache()
        try:
            details = sync(self._store.fs._info(join(self._store.path.rstrip("/"), name)))
        except FileNotFoundError:
            return None
        return _remote_stamp(details) if details["type"] == "file" else None

    def _scrub(self, text: str) -> str:
        return scrub(text, self._store.fs.storage_options)


def _remote_stamp(details: Mapping[str, Any]) -> Stamp:
    return details["size"], *(str(details[key]) for key in _REMOTE_STAMPS if details.get(key))


def scrub(text: str, options: Mapping[str, Any]) -> str:
    """Remove URL credentials, and the value of any storage option that may be a secret."""
    for name, value in options.items():
        if isinstance(value, Mapping):
            text = scrub(text, value)
        elif value and isinstance(value, str) and SECRET_NAME.search(str(name)):
            text = text.replace(value, "***")
    return redact(text)


class _RangedFile(io.RawIOBase):
    """A seekable file over reads by range."""

    def __init__(self, files: Files, name: str) -> None:
        stamp = files.stamp(name)
        if stamp is None:
            raise files.vanished(name)
        self._files, self._name, self._size, self._position = files, name, stamp[0], 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def readinto(self, target: Any) -> int:
        stop = min(self._position + len(target), self._size)
        if stop <= self._position:
            return 0
        data = self._files.read(self._name, self._position, stop)
        if data is None or len(data) != stop - self._position:
            raise self._files.vanished(self._name)
        memoryview(target).cast("B")[: len(data)] = data.data
        self._position = stop
        return len(data)
