"""A folder of files, on a file system or in an object store."""

from __future__ import annotations

import contextlib
import copy
import os
import shutil
import uuid
from collections.abc import Iterator
from typing import Any

from .._errors import OutputError
from .secrets import redact

PARTIAL = ".partial"
"""The ending of a local file that is still being written."""


def _as_bytes(buffer: Any) -> memoryview:
    view = memoryview(buffer)
    return view.cast("B") if view.nbytes else memoryview(b"")


class Folder:
    """A picklable handle on a local folder or on a prefix in an object store.

    Parameters
    ----------
    location : str or path-like
        A local path, which is made absolute, or a URL that fsspec understands.
    storage_options : dict, optional
        Passed to the fsspec file system of a URL.
    """

    def __init__(
        self, location: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
    ) -> None:
        text = os.fspath(location).removeprefix("file://")
        self.is_local = "://" not in text
        self._url = os.path.abspath(os.path.expanduser(text)) if self.is_local else text.rstrip("/")
        self._options = dict(storage_options or {})

    def __truediv__(self, name: str) -> Folder:
        child = copy.copy(self)
        child._url = self._join(name)
        return child

    def __repr__(self) -> str:
        return f"Folder({self.location!r})"

    @property
    def location(self) -> str:
        """The absolute path, or the URL without its credentials."""
        return self._url if self.is_local else redact(self._url)

    def _join(self, name: str) -> str:
        return f"{self._url.rstrip('/')}/{name}" if name else self._url

    def _remote(self, name: str = "") -> tuple[Any, str]:
        """The fsspec file system and the path in it. Other processes write here, so no cache."""
        from fsspec.core import url_to_fs  # local folders are spared its import time

        return url_to_fs(self._join(name), **{"use_listings_cache": False, **self._options})

    @contextlib.contextmanager
    def _changing(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each object store's client has its own exceptions
            cause = getattr(error, "strerror", None) or redact(str(error))
            raise OutputError(
                f"Cannot write {(self / name).location}: {cause}. "
                "Check the free space and the permissions there."
            ) from error

    def write(self, name: str, *buffers: Any) -> None:
        """Write the contiguous ``buffers`` as one file, which appears whole or not at all."""
        views = [_as_bytes(buffer) for buffer in buffers]
        with self._changing(name):
            if not self.is_local:
                system, path = self._remote(name)
                system.pipe_file(path, b"".join(views))
                return
            path = self._join(name)
            os.makedirs(os.path.dirname(path), exist_ok=True)
            partial = f"{path}.{uuid.uuid4().hex}{PARTIAL}"
            try:
                with open(partial, "wb") as file:
                    file.writelines(views)
                os.replace(partial, path)
            except BaseException:
                with contextlib.suppress(OSError):
                    os.unlink(partial)
                raise

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes:
        """Read a file, or a range of it. Raises FileNotFoundError if it is absent."""
        if stop is not None and stop <= start:
            return b""
        if self.is_local:
            with open(self._join(name), "rb") as file:
                file.seek(start)
                return file.read(-1 if stop is None else stop - start)
        system, path = self._remote(name)
        if start == 0 and stop is None:
            return bytes(system.cat_file(path))
        return bytes(system.cat_file(path, start=start, end=stop))

    def read_into(self, name: str, start: int, out: Any) -> None:
        """Fill the contiguous array ``out`` with the bytes of a file from ``start`` on."""
        view = _as_bytes(out)
        if self.is_local:
            with open(self._join(name), "rb") as file:
                file.seek(start)
                count = file.readinto(view)
        else:
            data = self.read(name, start, start + len(view))
            count = len(data)
            view[:count] = data
        if count != len(view):
            raise OutputError(
                f"{(self / name).location} is shorter than it was written. Delete it and run again."
            )

    def exists(self, name: str = "") -> bool:
        """Whether there is a file or a folder of this name; by default, this folder itself."""
        if self.is_local:
            return os.path.exists(self._join(name))
        system, path = self._remote(name)
        return bool(system.exists(path))

    def names(self) -> list[str]:
        """The sorted names of the direct children, without files that are still being written."""
        try:
            if self.is_local:
                return sorted(name for name in os.listdir(self._url) if not name.endswith(PARTIAL))
            system, path = self._remote()
            found = {child.rstrip("/") for child in system.ls(path, detail=False)}
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(child.rpartition("/")[2] for child in found - {path.rstrip("/")})

    def delete(self, name: str) -> None:
        """Delete a file, if it is there."""
        with self._changing(name), contextlib.suppress(FileNotFoundError):
            if self.is_local:
                os.unlink(self._join(name))
            else:
                system, path = self._remote(name)
                system.rm_file(path)

    def remove(self) -> None:
        """Delete this folder with all that it holds, if it is there."""
        with self._changing(""), contextlib.suppress(FileNotFoundError):
            if self.is_local:
                shutil.rmtree(self._url)
            else:
                system, path = self._remote()
                if files := system.find(path):
                    system.rm(files)

    def store(self) -> Any:
        """This folder as a Zarr store."""
        from zarr.storage import FsspecStore, LocalStore  # most tasks need only plain files

        if self.is_local:
            return LocalStore(self._url)
        options = {"use_listings_cache": False, **self._options}
        return FsspecStore.from_url(self._url, storage_options=options)
