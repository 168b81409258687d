"""Temporary folders: scratch for work that has no output, and drafts for other libraries."""

from __future__ import annotations

import contextlib
import os
import tempfile
import uuid
import weakref
from collections.abc import Callable, Iterator
from typing import Any

import dask.config

from .._base.errors import GbdaskError
from .folder import PARTIAL, Folder


def _remove(folder: Folder, owner: int) -> None:
    if os.getpid() == owner:
        with contextlib.suppress(GbdaskError):
            folder.remove()


class TemporaryFolder:
    """Call it for the folder, which lasts as long as this object. Nothing is created unwritten."""

    def __init__(self, parent: Folder | None = None) -> None:
        base = dask.config.get("gbdask.scratch", None) or dask.config.get(
            "temporary-directory", None
        )
        parent = parent or Folder(base or tempfile.gettempdir())
        self._folder = parent / f"gbdask-{uuid.uuid4().hex}"
        self.remove = weakref.finalize(self, _remove, self._folder, os.getpid())

    def __call__(self) -> Folder:
        return self._folder

    def __reduce__(self) -> Any:
        return type(None), ()  # a copy in another process owns nothing


def _move(draft: Folder, target: Folder) -> None:
    work, _, name = draft.location.rpartition(os.sep)
    Folder(work).flush([f"{name}/{file}" for file in draft.files()] or [name])
    aside, replaces_folder = os.path.join(work, "old"), os.path.isdir(target.location)
    if replaces_folder:
        os.rename(target.location, aside)
    try:
        os.replace(draft.location, target.location)
    except BaseException:
        if replaces_folder:
            os.rename(aside, target.location)
        raise


def _upload(draft: Folder, target: Folder) -> None:
    target.upload("", draft.location)


@contextlib.contextmanager
def replacing(
    target: Folder, upload: Callable[[Folder, Folder], None] | None = None
) -> Iterator[str]:
    """Yield a local path. What is written there replaces ``target``, whole or not at all.

    A folder needs its own way to ``upload`` it to an object store.
    """
    beside = os.path.dirname(target.location) if target.is_local else tempfile.gettempdir()
    try:
        os.makedirs(beside, exist_ok=True)
        with tempfile.TemporaryDirectory(PARTIAL, ".", beside) as work:
            draft = Folder(os.path.join(work, "new"))
            yield draft.location
            (_move if target.is_local else upload or _upload)(draft, target)
    except (GbdaskError, MemoryError, Warning):
        raise
    except Exception as error:
        raise target.cannot_write(error) from None
