"""The one way in which this package compiles a function."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])


def _private_temporary_folder() -> str:
    """A cache folder that only this user can write, since numba executes what it finds there."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir(), f"gbdask-kernels-{user}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != user or status.st_mode & 0o022:
        raise PermissionError(folder)
    return str(folder)


def _compile(function: F, **options: Any) -> F:
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with contextlib.suppress(RuntimeError):
        return cast(F, numba.njit(cache=True, **options)(function))
    # Neither the package nor the home folder is writable.
    configured = numba.config.CACHE_DIR  # type: ignore[attr-defined]
    try:
        numba.config.CACHE_DIR = _private_temporary_folder()  # type: ignore[attr-defined]
        return cast(F, numba.njit(cache=True, **options)(function))
    except (OSError, RuntimeError):
        return cast(F, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = configured  # type: ignore[attr-defined]


def kernel(function: F) -> F:
    """Compile lazily: serial, without the GIL, with strict IEEE arithmetic, cached on disk."""
    return _compile(function)
