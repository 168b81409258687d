"""Scratch for work that has no output folder."""

from __future__ import annotations

import contextlib
import os
import tempfile
import uuid
import weakref
from typing import Any

import dask.config

from .._errors import GbdaskError
from .folder import Folder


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
