"""A folder of files, on a file system or in an object store."""

from __future__ import annotations

import contextlib
import copy
import errno
import glob
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import PurePosixPath
from typing import IO, Any

from .._base.errors import InputError, LostWorkError, OutputError
from .._base.memory import allocate
from .._base.parallel import runs
from .._base.types import Array
from .file_access import Files, Stamp, join, remedy
from .secrets import redact, refuse_credentials, scrub, secrets_in

PARTIAL = ".partial"
"""The ending of a local file that is still being written."""

_REQUESTS = 32  # at once, to an object store
_SESSIONS = ("sftp://", "ssh://")  # each thread would have to log in
_BUCKETS = ("s3", "s3a", "gs", "gcs", "az", "abfs")
BYTES_IN_FLIGHT = 2**26
_COPIES_AT_ONCE = {"s3", "gs"}  # others, such as Azure, may answer before a copy is complete
_REMOTE_STAMPS = ("ETag", "etag", "generation", "LastModified", "last_modified", "mtime", "created")


def _local_stamp(status: os.stat_result) -> Stamp:
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _remote_stamp(details: dict[str, Any]) -> Stamp:
    keys = [key for key in _REMOTE_STAMPS if details.get(key)] or ["Last-Modified"]
    return details["size"], *(str(details[key]) for key in keys if details.get(key))


def _trimmed(url: str) -> str:
    """Without slashes at its end, unless they belong to the scheme, as in reference://."""
    scheme, sign, rest = url.partition("://")
    return scheme + sign + rest.rstrip("/")


def _as_bytes(buffer: Any) -> memoryview:
    view = memoryview(buffer)
    return view.cast("B") if view.nbytes else memoryview(bytearray())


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


def _copy(system: Any, old: str, new: str) -> None:
    if _COPIES_AT_ONCE.isdisjoint(system.protocol):
        system.pipe_file(new, system.cat_file(old))
    else:
        system.cp_file(old, new)


def _delete(system: Any, path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        system.rm_file(path)


class Folder(Files):
    """A picklable handle on a local folder or a prefix in an object store, or on one file there.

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
        self._url = os.path.abspath(os.path.expanduser(text)) if self.is_local else _trimmed(text)
        self._options = dict(storage_options or {})
        self.concurrency = 1 if self.is_local or text.startswith(_SESSIONS) else _REQUESTS
        refuse_credentials(text)

    def __truediv__(self, name: str) -> Folder:
        child = copy.copy(self)
        child._url = self._join(name)
        return child

    def at(self, location: str) -> Folder:
        """Another place, with the same storage options."""
        return Folder(location, self._options)

    def __repr__(self) -> str:
        return f"Folder({self.location!r})"

    def __dask_tokenize__(self) -> str:
        return self.location  # so that checkpoints outlive a change of credentials

    @property
    def location(self) -> str:
        """The absolute path, or the URL without its credentials."""
        return self._url if self.is_local else redact(self._url)

    @property
    def name(self) -> str:
        return self._split()[1]

    @property
    def parent(self) -> Folder | None:
        """None for a root or a bucket."""
        above = self._split()[0]
        return None if above == self._url or above.endswith(":/") else self.at(above)

    def _split(self) -> tuple[str, str]:
        return os.path.split(self._url) if self.is_local else self._url.rpartition("/")[::2]

    def _join(self, name: str) -> str:
        if not name:
            return self._url
        return f"{self._url.removesuffix('/')}/{name}"

    def _fsspec_options(self) -> dict[str, Any]:
        """Other processes write here, so no listing is cached."""
        is_plain = self._url.startswith(_SESSIONS)  # and would pass the option on to its client
        return dict(self._options) if is_plain else {"use_listings_cache": False, **self._options}

    def _remote(self, name: str = "") -> tuple[Any, str]:
        """The fsspec file system and the path in it."""
        from fsspec.core import url_to_fs  # local folders are spared its import time

        options = self._fsspec_options()
        if self._url.startswith(("s3://", "s3a://")):  # whose client keeps ten connections
            pool = {"max_pool_connections": _REQUESTS}
            options["config_kwargs"] = pool | (options.get("config_kwargs") or {})
            options.setdefault("max_concurrency", 1)  # or each read first asks for the size
        system, root = url_to_fs(self._url, **options)
        return system, join(root.rstrip("/"), name)

    def _scrub(self, text: str) -> str:
        return scrub(text, secrets_in(self._options))

    def cannot_write(self, error: BaseException) -> OutputError:
        cause = self._scrub(getattr(error, "strerror", None) or str(error)).rstrip(".")
        advice = remedy(self.location, error, "Check the path, its permissions and its free space.")
        return OutputError(f"Cannot write {self.location}: {cause}. {advice}")

    @contextlib.contextmanager
    def _changing(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # each object store's client has its own exceptions
            raise (self / name).cannot_write(error) from error

    def _ask(self, method: str, name: str = "", **options: Any) -> Any:
        """Call one of the reading methods of the fsspec file system."""
        with self.reading(name):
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

    def upload(self, name: str, path: str) -> None:
        """Copy a local file to an object store, without holding it in memory."""
        with self._changing(name):
            system, target = self._remote(name)
            system.put_file(path, target)

    def _read(self, name: str, start: int, stop: int | None) -> bytes:
        if self.is_local:
            with self._open(name) as file:
                file.seek(start)
                return file.read(-1 if stop is None else stop - start)
        span = {} if (start, stop) == (0, None) else {"start": start, "end": stop}
        system, path = self._remote(name)
        try:
            data = bytes(system.cat_file(path, **span))
        except OSError as error:
            if span and error.errno == errno.EINVAL and start >= system.size(path):
                return b""  # S3 refuses a range that starts past the end
            raise
        range_ignored = stop is not None and len(data) > stop - start  # by a plain web server
        return data[start:stop] if range_ignored else data

    def _open(self, name: str) -> IO[bytes]:
        return open(self._join(name), "rb") if self.is_local else super()._open(name)

    def _stamp(self, name: str) -> Stamp | None:
        if self.is_local:
            path = self._join(name)
            return _local_stamp(os.stat(path)) if os.path.isfile(path) else None
        if name and "?" in self._url:  # a signed URL is one file, with nothing below it
            return None
        try:
            details = self._ask("info", name)
        except FileNotFoundError:
            return None
        return _remote_stamp(details) if details["type"] == "file" else None

    def _list(self, folder: str) -> dict[str, Stamp] | None:
        if self.is_local:
            return dict(self._walk(folder)) if os.path.isdir(self._join(folder)) else {}
        system, root = self._remote()
        if "http" in system.protocol:
            return None
        try:
            found = system.find(join(root, folder) + "/", detail=True)
        except FileNotFoundError:  # not even its bucket is there
            return {}
        names = {path.lstrip("/").removeprefix(root.lstrip("/") + "/"): path for path in found}
        return {
            name: _remote_stamp(found[path])
            for name, path in names.items()
            if name and not name.endswith("/")
        }

    def glob(self, pattern: str) -> dict[str, Stamp]:
        """List the files that match a pattern, and those in any folders that do."""
        with self.reading():
            if self.is_local:
                names = glob.glob(pattern, root_dir=self._url, recursive=True)
                stamps = {n.replace(os.sep, "/").rstrip("/"): self._stamp(n) for n in names}
            else:
                system, root = self._remote()
                stamps = {
                    path.lstrip("/").removeprefix(root.lstrip("/") + "/"): (
                        _remote_stamp(details) if details["type"] == "file" else None
                    )
                    for path, details in system.glob(join(root, pattern), detail=True).items()
                }
        found: dict[str, Stamp] = {}
        for name, stamp in stamps.items():
            if self.is_local and not self.exists(name):  # a dangling link
                raise self.vanished(name)
            found |= {name: stamp} if stamp else self.listing(name) or {}
        return found

    def _walk(self, folder: str) -> Iterator[tuple[str, Stamp]]:
        for entry in list(os.scandir(self._join(folder))):
            name = join(folder, entry.name)
            if entry.is_dir():
                yield from self._walk(name)
                continue
            try:
                yield name, _local_stamp(entry.stat())
            except FileNotFoundError:  # a dangling link must not pass for an absent chunk
                raise self.vanished(name) from None

    def read_array(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        if not self.is_local:
            return super().read_array(name, start, stop)
        with self.reading(name), open(self._join(name), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            data = allocate(max(0, min(size, size if stop is None else stop) - start))
            file.seek(start)
            return data[: file.readinto(data.data)]

    def read_into(self, name: str, start: int, *arrays: Any) -> None:
        """Fill contiguous arrays in turn with the bytes of a file from ``start`` on."""
        views = [_as_bytes(array) for array in arrays]
        if self.is_local:
            with self.reading(name), open(self._join(name), "rb") as file:
                file.seek(start)
                count = sum(map(file.readinto, views))
        else:
            data = memoryview(self.read(name, start, start + sum(map(len, views))))
            count = 0
            for view in views:
                piece = data[count : count + len(view)]
                view[: len(piece)] = piece
                count += len(piece)
        if count != sum(map(len, views)):
            raise LostWorkError(f"{self.path(name)} is shorter than it was written. Run again.")

    def read_ranges(self, requests: Iterable[tuple[Any, ...]]) -> None:
        """Do `read_into` with each tuple. Requests overlap, up to `BYTES_IN_FLIGHT` of them."""
        waiting = list(requests)
        for wave in runs(
            (sum(a.nbytes for a in arrays) for _, _, *arrays in waiting), BYTES_IN_FLIGHT
        ):
            self.map(lambda request: self.read_into(*request), waiting[wave])

    def exists(self, name: str = "") -> bool:
        """Whether there is a file or a folder of this name; by default, this folder itself."""
        if self.is_local:
            return os.path.exists(self._join(name))
        return bool(self._ask("exists", name))

    def check_bucket(self) -> None:
        """Refuse a place in a bucket that does not exist, which would list as an empty folder."""
        scheme, _, rest = self.location.partition("://")
        if scheme in _BUCKETS:
            bucket = self.at(f"{scheme}://{rest.partition('/')[0]}")
            with contextlib.suppress(InputError):  # we may have no rights to the bucket as a whole
                try:
                    bucket._ask("info")
                except FileNotFoundError:
                    raise OutputError(
                        f"Cannot write {self.location}: its bucket does not exist. Check the "
                        "bucket's name and the endpoint, or create it."
                    ) from None

    def is_file(self) -> bool:
        """Whether something other than a folder has this folder's name."""
        if self.is_local:
            return os.path.lexists(self._url) and not os.path.isdir(self._url)
        return bool(self._ask("isfile"))

    def names(self) -> list[str]:
        """The sorted names of the direct children, without files that are still being written."""
        try:
            if self.is_local:
                with self.reading():
                    return sorted(n for n in os.listdir(self._url) if not n.endswith(PARTIAL))
            found = {child.rstrip("/") for child in self._ask("ls", detail=False)}
        except FileNotFoundError:
            return []
        return sorted(child.rpartition("/")[2] for child in found - {self._remote()[1].rstrip("/")})

    def files(self) -> list[str]:
        """The relative names of all files at any depth. Links to folders are not followed."""
        if not self.is_local:
            return list(self.listing() or ())
        found = [f"{parent}/{name}" for parent, _, names in os.walk(self._url) for name in names]
        return [path[len(self._url) + 1 :].replace(os.sep, "/") for path in found]

    def copy_from(self, source: Folder, names: dict[str, str]) -> None:
        """Copy files of the same store to new names, moving no data where the store allows.

        The copies are complete on return, so their sources may be deleted.
        """
        with self._changing(""):
            if self.is_local:
                for old, new in names.items():
                    _link_or_copy(source._join(old), self._join(new))
            elif names:
                (system, here), (_, there) = self._remote(), source._remote()
                paths = [(f"{there}/{old}", f"{here}/{new}") for old, new in names.items()]
                self.map(lambda pair: _copy(system, *pair), paths)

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
                self.map(partial(_delete, system), [f"{path}/{name}" for name in names])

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
        return FsspecStore.from_url(self._url, storage_options=self._fsspec_options())
