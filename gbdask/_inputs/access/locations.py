"""Turn a path, a URL or a Zarr store into the files behind it."""

from __future__ import annotations

import os
import re
from typing import Any

from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore, ZipStore

from ..._errors import InputError, ParameterError
from ..._storage.folder import remedy
from ..._storage.secrets import refuse_credentials
from .files import Files, LocalFiles
from .stores import RemoteFiles, StoreFiles, scrub


def files_at(location: str | os.PathLike[str], storage_options: dict[str, Any] | None) -> Files:
    path = os.fspath(location).removeprefix("file://")
    if re.match(r"[A-Za-z][\w+.:-]+://", path):
        return _remote_files(path, storage_options or {})
    files = LocalFiles(path if os.path.lexists(path) else os.path.expanduser(path))
    if not path:
        raise ParameterError("The input path is empty.")
    if not os.path.exists(files.location):
        hint = " Patterns are not expanded: give the folder." if "*" in path else ""
        raise InputError(f"The input {files.location} does not exist. Check the path.{hint}")
    if not os.path.isdir(files.location) and not os.path.isfile(files.location):
        raise InputError(
            f"The input {files.location} is a pipe or a device, which cannot be read more than "
            "once. Save it to a file first."
        )
    return files


def _remote_files(url: str, storage_options: dict[str, Any]) -> Files:
    refuse_credentials(url)
    try:
        return RemoteFiles(FsspecStore.from_url(url, storage_options, read_only=True), url)
    except Exception as error:
        advice = remedy(url, error, "Check the URL and its options.")
        message = f"Cannot open {url} ({error}). {advice}"
        raise InputError(scrub(message, storage_options)) from None


def files_of(store: Store) -> Files:
    if isinstance(store, LocalStore):
        return files_at(store.root.absolute(), None)
    if isinstance(store, ZipStore):
        return files_at(store.path.absolute(), None)
    if isinstance(store, FsspecStore):
        url = store.fs.unstrip_protocol(store.path)
        return files_at(url, None) if url.startswith("file://") else RemoteFiles(store, url)
    return StoreFiles(store, None)
