"""The Dask client and the temporary folders that an estimator works with."""

from __future__ import annotations

import contextlib
import os
import tempfile
import uuid
import weakref
from collections.abc import Iterator
from typing import Any

import dask
from distributed import Client, default_client

from .._errors import GbdaskError
from .._pipeline.context import Context
from .._storage.folder import Folder
from .._views.progress import fit_progress


def _new_folder() -> Folder:
    """Nothing is created until something is written."""
    base = dask.config.get("gbdask.scratch", None) or dask.config.get("temporary-directory", None)
    return Folder(base or tempfile.gettempdir()) / f"gbdask-{uuid.uuid4().hex}"


def _remove(folder: Folder, owner: int) -> None:
    if os.getpid() == owner:
        with contextlib.suppress(GbdaskError):
            folder.remove()


class Staging:
    """The folder for a copy of input that has no random access. It lasts as long as this object."""

    def __init__(self) -> None:
        self._folder = _new_folder()
        self.remove = weakref.finalize(self, _remove, self._folder, os.getpid())

    def __call__(self) -> Folder:
        return self._folder

    def __reduce__(self) -> Any:
        return type(None), ()  # a copy in another process owns nothing


def active_client() -> Client | None:
    try:
        client = default_client()
    except ValueError:
        return None
    return client if client.status == "running" else None


@contextlib.contextmanager
def session(in_memory: bool) -> Iterator[Context]:
    """Work on the active client, or else on threads. Data that is here already stays here."""
    scratch = _new_folder()
    try:
        with fit_progress(in_memory) as progress:
            yield Context(None if in_memory else active_client(), scratch, progress)
    finally:
        if not in_memory:
            _remove(scratch, os.getpid())
