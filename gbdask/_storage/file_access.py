"""Reading files wherever they lie: in a `Folder`, a zip archive or a Zarr store object.

A file is named by its path below the root. The root itself, if it is a file, is named "".
"""

from __future__ import annotations

import hashlib
import io
from abc import ABC, abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import IO, Any, TypeVar

import numpy as np

from .._base.errors import GbdaskError, InputError
from .._base.types import Array
from .secrets import redact

T = TypeVar("T")
U = TypeVar("U")

Stamp = tuple[Any, ...]
"""A file's size, followed by whatever else changes when it is written."""

_STREAM_BUFFER = 2**22
_COMPARED_FILES = 8
_COMPARED_BYTES = 2**14


class MissingFileError(InputError, FileNotFoundError):
    """A file is absent. An outage is never taken for this."""


def join(*parts: str) -> str:
    return "/".join(part for part in parts if part)


def remedy(location: str, error: BaseException, usual: str) -> str:
    """What to do about a failure. fsspec imports the library for a URL only when it is used."""
    if not isinstance(error, ImportError):
        return usual
    if location.startswith(("s3://", "s3a://")):
        return "Install gbdask's s3 extra."
    return "Install the library that this kind of URL needs, on the client and on the workers."


class Files(ABC):
    """The files below one root. Picklable, and valid in any working directory."""

    in_memory = False
    concurrency = 1  # how many requests are worth making at once

    @property
    def location(self) -> str | None:
        return None

    @abstractmethod
    def _read(self, name: str, start: int, stop: int | None) -> bytes: ...

    @abstractmethod
    def _list(self, folder: str) -> dict[str, Stamp] | None: ...

    @abstractmethod
    def _stamp(self, name: str) -> Stamp | None: ...

    def _open(self, name: str) -> IO[bytes]:
        return io.BufferedReader(RangedFile(self, name, self.size(name)), _STREAM_BUFFER)

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes:
        """Read a file, or as much as it has of a range. Raises `MissingFileError`."""
        with self.reading(name):
            return b"" if stop is not None and stop <= start else self._read(name, start, stop)

    def read_array(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        """Like `read`, and faster for megabytes."""
        return np.frombuffer(self.read(name, start, stop), np.uint8)

    def listing(self, folder: str = "") -> dict[str, Stamp] | None:
        """List every file below a folder, by its name from the root. None if that is impossible."""
        with self.reading(folder):
            return self._list(folder)

    def stamp(self, name: str = "") -> Stamp | None:
        """Return None unless this is a file."""
        with self.reading(name):
            return self._stamp(name)

    def size(self, name: str = "") -> int:
        if (stamp := self.stamp(name)) is None:
            raise self.vanished(name)
        return int(stamp[0])

    def open(self, name: str = "") -> IO[bytes]:
        with self.reading(name):
            return self._open(name)

    def map(self, request: Callable[[T], U], items: Iterable[T]) -> list[U]:
        """Make a request of these files for each item, so that their latencies overlap."""
        items = list(items)
        if min(len(items), self.concurrency) < 2:
            return [request(item) for item in items]
        with ThreadPoolExecutor(self.concurrency, thread_name_prefix="gbdask-io") as pool:
            return list(pool.map(request, items))

    def fingerprint(self, folder: str = "") -> str | None:
        return digest(self.listing(folder))

    def fingerprint_file(self, name: str = "") -> str | None:
        return digest({name: self.stamp(name)})

    def only(self, names: Iterable[str]) -> Files:
        """Return what a worker needs in order to read these files."""
        return self

    def stored_name(self, name: str) -> str:
        """A file's name without anything that only serves to order it."""
        return name

    def path(self, name: str = "") -> str:
        """The file as messages name it."""
        root = self.location or "the Zarr store"
        return root + name if root.endswith("/") else join(root, name)

    def vanished(self, name: str) -> MissingFileError:
        return MissingFileError(
            f"{self.path(name)} was there when the input was opened, but cannot be found now. "
            "The input has changed or is unreachable; every worker must see it at this location."
        )

    @contextmanager
    def reading(self, name: str = "") -> Iterator[None]:
        """Turn whatever a file system or a parser raises into an error that names the file."""
        try:
            yield
        except (GbdaskError, MemoryError, Warning):
            raise
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise self.vanished(name) from None
        except Exception as error:  # each object store's client has its own exceptions
            cause = self._scrub(f"{type(error).__name__}: {error}").rstrip(". \n")
            usual = "Check that it is complete, and that it can be reached and read from here."
            raise InputError(
                f"Cannot read {self.path(name)} ({cause}). {remedy(self.path(), error, usual)}"
            ) from None  # the original may quote credentials

    def _scrub(self, text: str) -> str:
        return redact(text)


def digest(listing: Mapping[str, Stamp | None] | None) -> str | None:
    """Digest a listing, unless it has only sizes, which would miss a change made in place."""
    if listing is None or any(stamp is not None and len(stamp) < 2 for stamp in listing.values()):
        return None
    return hashlib.sha256(repr(sorted(listing.items())).encode()).hexdigest()


class RangedFile(io.RawIOBase):
    """A seekable file over reads by range. fsspec's own needs a server that honours ranges.

    ``held`` has bytes that are at hand, by where they start. Anything else costs a request.
    """

    def __init__(
        self, files: Files, name: str, size: int, held: Mapping[int, bytes] | None = None
    ) -> None:
        self._files, self._name, self._size, self._position = files, name, size, 0
        self._held = held or {}
        self._starts = sorted(self._held)

    def close(self) -> None:
        self._starts, self._held = [], {}
        super().close()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = max(0, offset + (0, self._position, self._size)[whence])
        return self._position

    def read(self, size: int = -1) -> bytes:
        start, data = self._position, b""
        stop = max(start, self._size if size < 0 else min(start + size, self._size))
        for first in self._starts[max(0, bisect_right(self._starts, start) - 1) :]:
            if first > start + len(data) or first >= stop:
                break
            data += self._held[first][start + len(data) - first : stop - first]
        data += self._files.read(self._name, start + len(data), stop)
        if len(data) != stop - start:
            raise self._files.vanished(self._name)
        self._position = stop
        return data

    def readinto(self, target: Any) -> int:
        data = self.read(len(target))
        memoryview(target).cast("B")[: len(data)] = data
        return len(data)


class SameFilesCheck:
    """Checks that another process finds the same bytes in a few of the files."""

    def __init__(self, files: Files, names: Sequence[str]) -> None:
        picks = np.linspace(0, len(names) - 1, min(len(names), _COMPARED_FILES)).astype(int)
        self._names = [names[i] for i in picks]
        self._files = files.only(self._names)
        self._seen = self._files.map(self._look, self._names)

    def _look(self, name: str) -> tuple[int, str] | None:
        if (stamp := self._files.stamp(name)) is None:
            return None
        head = self._files.read(name, 0, min(stamp[0], _COMPARED_BYTES))
        return stamp[0], hashlib.sha256(head).hexdigest()

    def __call__(self) -> None:
        now = self._files.map(self._look, self._names)
        for name, seen, found in zip(self._names, self._seen, now, strict=True):
            if found is None or found != seen:
                problem = "cannot find" if found is None else "sees other contents in"
                raise InputError(
                    f"A worker {problem} {self._files.path(name)}. Put the input on a file system "
                    "or an object store that the client and every worker see at the same location."
                )
