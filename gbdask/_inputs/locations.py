"""Turn a path, a URL or a Zarr store into the files behind it."""

from __future__ import annotations

import os
import re
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ZipStore

from .._errors import InputError, ParameterError
from .._storage.containers import StoreFiles
from .._storage.file_access import Files
from .._storage.folder import Folder


def files_at(location: str | os.PathLike[str], storage_options: dict[str, Any] | None) -> Folder:
    path = os.fspath(location).removeprefix("file://")
    if re.match(r"[A-Za-z][\w+.:-]+://", path):
        return Folder(path, storage_options)
    if not path:
        raise ParameterError("The input path is empty.")
    files = Folder(os.path.abspath(path if os.path.lexists(path) else os.path.expanduser(path)))
    if not files.exists():
        hint = " Patterns are not expanded: give the folder." if "*" in path else ""
        raise InputError(f"The input {files.location} does not exist. Check the path.{hint}")
    if not os.path.isdir(files.location) and not os.path.isfile(files.location):
        raise InputError(
            f"The input {files.location} is a pipe or a device, which cannot be read more than "
            "once. Save it to a file first."
        )
    return files


def files_of(store: Store) -> Files:
    if isinstance(store, LocalStore):
        return files_at(store.root.absolute(), None)
    if isinstance(store, ZipStore):
        return files_at(store.path.absolute(), None)
    if isinstance(store, FsspecStore):
        system = getattr(store.fs, "sync_fs", store.fs)
        options = {k: v for k, v in system.storage_options.items() if k != "asynchronous"}
        return files_at(system.unstrip_protocol(store.path), options)
    return StoreFiles(store)
