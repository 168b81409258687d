"""Letting a task reuse the memory that it frees.

Dask starts workers with ``MALLOC_TRIM_THRESHOLD_`` set, which has glibc fetch every array of over
128 KiB from the kernel, page by page. That can take a quarter of a task's time.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import platform
import threading
from collections.abc import Iterator

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h
_DEFAULT_BYTES, _KEPT_BYTES = 2**17, 2**25
_LARGEST_REUSED = 2**23  # NumPy asks for huge pages for larger arrays, and those come cheaply
_lock = threading.Lock()
_tasks: list[None] = []


def _set(trim: int, mmap: int) -> None:
    library = ctypes.CDLL(None)
    library.mallopt(_TRIM_THRESHOLD, trim)
    library.mallopt(_MMAP_THRESHOLD, mmap)


@contextlib.contextmanager
def reusing_memory() -> Iterator[None]:
    """Dask's settings return when the last of our tasks ends."""
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    own_choice = "MALLOC_MMAP_THRESHOLD_" in os.environ
    if own_choice or not trim.isdecimal() or platform.libc_ver()[0] != "glibc":
        yield
        return
    with _lock:
        _tasks.append(None)
        _set(_KEPT_BYTES, _LARGEST_REUSED)
    try:
        yield
    finally:
        with _lock:
            _tasks.pop()
            if not _tasks:
                _set(min(int(trim), 2**31 - 1), _DEFAULT_BYTES)
