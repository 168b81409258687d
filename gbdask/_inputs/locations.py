"""Turn a path, a URL, a pattern, a list of paths or a Zarr store into the files behind it."""

from __future__ import annotations

import os
import re
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ZipStore

from .._base.errors import InputError, ParameterError
from .._storage.containers import StoreFiles
from .._storage.file_access import Files
from .._storage.folder import Folder
from .._storage.shards import Shards, is_pattern, pattern_of


def names_files(data: Any) -> bool:
    """Whether this is a path or a URL, or a list of them."""
    items = data if isinstance(data, list | tuple) and data else [data]
    return all(isinstance(item, str | os.PathLike) for item in items)


def files_at(data: Any, storage_options: dict[str, Any] | None) -> Files:
    """The file, the folder or the shards that `names_files` found."""
    places = [
        _place(item, storage_options)
        for item in (data if isinstance(data, list | tuple) else [data])
    ]
    files = places[0]
    if len(places) > 1:
        for pattern in filter(is_pattern, places):
            raise ParameterError(
                f"{pattern.location} is a pattern in a list. Give one pattern, such as "
                "'{train,test}-*.npy', or a list of files."
            )
        return Shards(files.at(pattern_of([place.location for place in places])))
    if is_pattern(files):
        return Shards(files)
    if files.is_local and not files.exists():
        raise InputError(f"The input {files.location} does not exist. Check the path.")
    if files.is_local and not os.path.isdir(files.location) and not os.path.isfile(files.location):
        raise InputError(
            f"The input {files.location} is a pipe or a device, which cannot be read more than "
            "once. Save it to a file first."
        )
    return files


def _place(location: str | os.PathLike[str], storage_options: dict[str, Any] | None) -> Folder:
    path = os.fspath(location).removeprefix("file://")
    if re.match(r"[A-Za-z][\w+.:-]+://", path):
        return Folder(path, storage_options)
    if not path:
        raise ParameterError("The input path is empty.")
    return Folder(os.path.abspath(path if os.path.lexists(path) else os.path.expanduser(path)))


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
