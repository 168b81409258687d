"""Read-only access to the files of an input, and its form for a local disk.

A file is named by its path below the root. The root itself, if it is a file, is named "".
"""

from __future__ import annotations

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from ..._errors import GbdaskError, InputError
from ..._storage.secrets import redact
from ..._types import Array

Stamp = tuple[Any, ...]
"""A file's size, followed by whatever else changes when it is written."""

_WITNESS_FILES = 8
_WITNESS_BYTES = 2**14


def join(*parts: str) -> str:
    return "/".join(part for part in parts if part)


class Files(ABC):
    """The files below one root. Picklable, and valid in any working directory."""

    location: str | None
    batch = 1  # how many small files are worth asking for at once

    @abstractmethod
    def _read(self, name: str, start: int, stop: int | None) -> Array | None: ...

    @abstractmethod
    def _list(self, folder: str) -> dict[str, Stamp] | None: ...

    @abstractmethod
    def _stamp(self, name: str) -> Stamp | None: ...

    @abstractmethod
    def _open(self, name: str) -> IO[bytes]: ...

    def read(self, name: str, start: int = 0, stop: int | None = None) -> Array | None:
        """Return the bytes of a file, fewer if it ends early, or None if there is no such file."""
        with self.reading(name):
            return self._read(name, start, stop)

    def read_many(self, names: Sequence[str]) -> list[Array | None]:
        return [self.read(name) for name in names]

    def listing(self, folder: str = "") -> dict[str, Stamp] | None:
        """List every file below a folder, by its name from the root. None if that is impossible."""
        with self.reading(folder):
            return self._list(folder)

    def stamp(self, name: str = "") -> Stamp | None:
        """Return None unless this is a file."""
        with self.reading(name):
            return self._stamp(name)

    def open(self, name: str = "") -> IO[bytes]:
        with self.reading(name):
            return self._open(name)

    def fingerprint(self, folder: str = "") -> str | None:
        return digest(self.listing(folder))

    def fingerprint_file(self, name: str = "") -> str | None:
        return digest({name: self.stamp(name)})

    def only(self, names: Iterable[str]) -> Files:
        """Return what a worker needs in order to read these files."""
        return self

    def path(self, name: str = "") -> str:
        """The file as messages name it."""
        return join(self.location or "the Zarr store", name)

    def vanished(self, name: str) -> InputError:
        return InputError(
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
        except Exception as error:
            cause = self._scrub(f"{type(error).__name__}: {error}").rstrip(". \n")
            raise InputError(
                f"Cannot read {self.path(name)} ({cause}). Check that it is complete, "
                "and that it can be reached and read from here."
            ) from None  # the original may quote credentials

    def _scrub(self, text: str) -> str:
        return redact(text)


def digest(listing: Mapping[str, Stamp | None] | None) -> str | None:
    """Digest a listing, unless it has only sizes, which would miss a change made in place."""
    if listing is None or any(stamp is not None and len(stamp) < 2 for stamp in listing.values()):
        return None
    return hashlib.sha256(repr(sorted(listing.items())).encode()).hexdigest()


class LocalFiles(Files):
    location: str

    def __init__(self, root: str | os.PathLike[str]) -> None:
        self.location = os.path.abspath(root)

    def _read(self, name: str, start: int, stop: int | None) -> Array | None:
        try:
            with open(self.path(name), "rb") as file:
                size = os.fstat(file.fileno()).st_size
                data = np.empty(max(0, min(size, size if stop is None else stop) - start), np.uint8)
                file.seek(start)
                return data[: file.readinto(data.data)]
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def _list(self, folder: str) -> dict[str, Stamp]:
        found: dict[str, Stamp] = {}
        folders = [folder] if os.path.isdir(self.path(folder)) else []
        while folders:
            parent = folders.pop()
            with os.scandir(self.path(parent)) as entries:
                for entry in entries:
                    if entry.is_dir():
                        folders.append(join(parent, entry.name))
                    else:  # a dangling link raises here, so it never passes for an absent chunk
                        found[join(parent, entry.name)] = _local_stamp(entry.stat())
        return found

    def _stamp(self, name: str) -> Stamp | None:
        return _local_stamp(os.stat(self.path(name))) if os.path.isfile(self.path(name)) else None

    def _open(self, name: str) -> IO[bytes]:
        return open(self.path(name), "rb")


def _local_stamp(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Witness:
    """Checks that another process finds the same bytes in a few of the files."""

    def __init__(self, files: Files, names: Sequence[str]) -> None:
        picks = np.linspace(0, len(names) - 1, min(len(names), _WITNESS_FILES)).astype(int)
        chosen = [names[i] for i in picks]
        self._files = files.only(chosen)
        self._seen = {name: self._look(name) for name in chosen}

    def _look(self, name: str) -> tuple[int, str] | None:
        stamp = self._files.stamp(name)
        head = self._files.read(name, 0, _WITNESS_BYTES) if stamp else None
        if stamp is None or head is None:
            return None
        return stamp[0], hashlib.sha256(head.tobytes()).hexdigest()

    def __call__(self) -> None:
        for name, seen in self._seen.items():
            found = self._look(name)
            if found is None or found != seen:
                problem = "cannot find" if found is None else "sees other contents in"
                raise InputError(
                    f"A worker {problem} {self._files.path(name)}. Put the input on a file system "
                    "or an object store that the client and every worker see at the same location."
                )
