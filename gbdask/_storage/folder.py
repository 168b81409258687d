"""A folder of files, on a file system or in an object store."""

from __future__ import annotations

import contextlib
import copy
import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import PurePosixPath
from typing import Any

from .._errors import InputError, LostWorkError, OutputError
from .secrets import redact, refuse_credentials

PARTIAL = ".partial"
"""The ending of a local file that is still being written."""

_REQUESTS = 16  # at once, to an object store


def _cause(error: BaseException) -> str:
    return redact(getattr(error, "strerror", None) or str(error)).rstrip(".")


def remedy(location: str, error: BaseException, usual: str) -> str:
    """What to do about a failure. fsspec imports the library for a URL only when it is used."""
    if not isinstance(error, ImportError):
        return usual
    if location.startswith(("s3://", "s3a://")):
        return "Install gbdask's s3 extra."
    return "Install the library that this kind of URL needs, on the client and on the workers."


def cannot_write(location: str, error: BaseException) -> OutputError:
    advice = remedy(location, error, "Check the path, its permissions and its free space.")
    return OutputError(f"Cannot write {location}: {_cause(error)}. {advice}")


def _as_bytes(buffer: Any) -> memoryview:
    view = memoryview(buffer)
    return view.cast("B") if view.nbytes else memoryview(b"")


def _link_or_copy(old: str, new: str) -> None:
    os.makedirs(os.path.dirname(new), exist_ok=True)
    try:
        os.link(old, new)
    except OSError:
        shutil.copyfile(old, new)


def _flush(path: str) -> None:
    if os.name != "posix":
        return
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise
    finally:
        os.close(descriptor)


def _delete(system: Any, path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        system.rm_file(path)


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
        refuse_credentials(text)

    def __truediv__(self, name: str) -> Folder:
        child = copy.copy(self)
        child._url = self._join(name)
        return child

    def __repr__(self) -> str:
        return f"Folder({self.location!r})"

    def __dask_tokenize__(self) -> str:
        return self.location  # so that checkpoints outlive a change of credentials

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
            raise cannot_write((self / name).location, error) from error

    @contextlib.contextmanager
    def _reading(self, name: str = "") -> Iterator[None]:
        """Absence is FileNotFoundError, so that an outage is never taken for it."""
        try:
            yield
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError) as error:
            raise FileNotFoundError((self / name).location) from error
        except Exception as error:
            location = (self / name).location
            advice = remedy(location, error, "Check the address and the permissions.")
            raise InputError(f"Cannot read {location}: {_cause(error)}. {advice}") from error

    def _ask(self, method: str, name: str = "", **options: Any) -> Any:
        """Call one of the reading methods of the fsspec file system."""
        with self._reading(name):
            system, path = self._remote(name)
            return getattr(system, method)(path, **options)

    def write(self, name: str, *buffers: Any, durable: bool = False) -> None:
        """Write the contiguous ``buffers`` as one file, which appears whole or not at all.

        With ``durable``, that holds through a loss of power too.
        """
        views = [_as_bytes(buffer) for buffer in buffers]
        with self._changing(name):
            if not self.is_local:
                system, path = self._remote(name)
                system.pipe_file(path, b"".join(views))
                return
            path = self._join(name)
            os.makedirs(os.path.dirname(path), exist_ok=True)
            unfinished = f"{path}.{uuid.uuid4().hex}{PARTIAL}"
            try:
                with open(unfinished, "wb") as file:
                    file.writelines(views)
                if durable:
                    _flush(unfinished)
                os.replace(unfinished, path)
            except BaseException:
                with contextlib.suppress(OSError):
                    os.unlink(unfinished)
                raise

    def read(self, name: str, start: int = 0, stop: int | None = None) -> bytes:
        """Read a file, or a range of it. Raises FileNotFoundError if it is absent."""
        if stop is not None and stop <= start:
            return b""
        if self.is_local:
            with self._reading(name), open(self._join(name), "rb") as file:
                file.seek(start)
                return file.read(-1 if stop is None else stop - start)
        span = {} if (start, stop) == (0, None) else {"start": start, "end": stop}
        return bytes(self._ask("cat_file", name, **span))

    def read_into(self, name: str, start: int, out: Any) -> None:
        """Fill the contiguous array ``out`` with the bytes of a file from ``start`` on."""
        view = _as_bytes(out)
        if self.is_local:
            with self._reading(name), open(self._join(name), "rb") as file:
                file.seek(start)
                count = file.readinto(view)
        else:
            data = self.read(name, start, start + len(view))
            count = len(data)
            view[:count] = data
        if count != len(view):
            raise LostWorkError(
                f"{(self / name).location} is shorter than it was written. Run again."
            )

    def exists(self, name: str = "") -> bool:
        """Whether there is a file or a folder of this name; by default, this folder itself."""
        if self.is_local:
            return os.path.exists(self._join(name))
        return bool(self._ask("exists", name))

    def is_file(self) -> bool:
        """Whether something other than a folder has this folder's name."""
        if self.is_local:
            return os.path.lexists(self._url) and not os.path.isdir(self._url)
        return bool(self._ask("isfile"))

    def names(self) -> list[str]:
        """The sorted names of the direct children, without files that are still being written."""
        try:
            if self.is_local:
                with self._reading():
                    return sorted(n for n in os.listdir(self._url) if not n.endswith(PARTIAL))
            found = {child.rstrip("/") for child in self._ask("ls", detail=False)}
        except FileNotFoundError:
            return []
        return sorted(child.rpartition("/")[2] for child in found - {self._remote()[1].rstrip("/")})

    def files(self) -> list[str]:
        """The relative names of all files at any depth. Links to folders are not followed."""
        if self.is_local:
            root = self._url
            found = [f"{parent}/{name}" for parent, _, names in os.walk(root) for name in names]
        else:
            try:
                found, root = self._ask("find"), self._remote()[1]
            except FileNotFoundError:  # not even its bucket is there
                return []
        return [path[len(root) + 1 :].replace(os.sep, "/") for path in found if path != root]

    def copy_from(self, source: Folder, names: dict[str, str]) -> None:
        """Copy files of the same store to new names, moving no data where the store allows."""
        with self._changing(""):
            if self.is_local:
                for old, new in names.items():
                    _link_or_copy(source._join(old), self._join(new))
            elif names:
                (system, here), (_, there) = self._remote(), source._remote()
                with ThreadPoolExecutor(_REQUESTS) as pool:
                    olds = [f"{there}/{old}" for old in names]
                    list(
                        pool.map(system.cp_file, olds, [f"{here}/{new}" for new in names.values()])
                    )

    def flush(self, names: Iterable[str]) -> None:
        """Make local files, and their entries in their folders, survive a loss of power."""
        if not self.is_local:
            return
        paths = {str(path) for name in names for path in (name, *PurePosixPath(name).parents)}
        for name in paths:
            with self._changing(name):
                _flush(self._join(name))

    def delete(self, *names: str) -> None:
        """Delete files, if they are there."""
        if self.is_local:
            for name in names:
                with self._changing(name), contextlib.suppress(FileNotFoundError):
                    os.unlink(self._join(name))
        elif names:
            with self._changing(""):
                system, path = self._remote()
                with ThreadPoolExecutor(_REQUESTS) as pool:
                    list(pool.map(partial(_delete, system), [f"{path}/{name}" for name in names]))

    def prune(self, *names: str) -> None:
        """Delete those of the named local folders that are empty, deepest first."""
        for name in sorted(names, reverse=True) if self.is_local else ():
            with contextlib.suppress(OSError):
                os.rmdir(self._join(name))

    def remove(self) -> None:
        """Delete this folder with all that it holds, if it is there."""
        with self._changing(""), contextlib.suppress(FileNotFoundError):
            if self.is_local:
                shutil.rmtree(self._url)
            else:
                self.delete(*self.files())

    def store(self) -> Any:
        """This folder as a Zarr store."""
        from zarr.storage import FsspecStore, LocalStore  # most tasks need only plain files

        if self.is_local:
            return LocalStore(self._url)
        options = {"use_listings_cache": False, **self._options}
        return FsspecStore.from_url(self._url, storage_options=options)
