"""Letting a task reuse the memory that it frees.

Dask starts workers with ``MALLOC_TRIM_THRESHOLD_`` set, which has glibc fetch every array of over
128 KiB from the kernel, page by page. That can take a quarter of a task's time, and clearing the
pages of the blocks of rows another tenth.
"""

from __future__ import annotations

import contextlib
import ctypes
import os
import platform
import threading
from collections.abc import Iterator

from .._base.memory import LARGE_BYTES, spare_buffers

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h
_DEFAULT_BYTES, _KEPT_BYTES = 2**17, 2**25
_IDLE_SECONDS = 0.015  # time for a waiting task to start; sending the results needs the room


def _set(trim: int, mmap: int) -> None:
    library = ctypes.CDLL(None)
    library.mallopt(_TRIM_THRESHOLD, trim)
    library.mallopt(_MMAP_THRESHOLD, mmap)


class _Reuse:
    """Spare buffers serve one kind of task, whose plan has room for them, and then go."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running, self._ended = 0, 0
        self._kind: object = None

    def _release(self, ended: int) -> None:
        with self._lock:
            if not self._running and ended == self._ended:
                spare_buffers.clear()

    @contextlib.contextmanager
    def __call__(self, kind: object) -> Iterator[None]:
        """Dask's settings return when the last of our tasks ends."""
        trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
        own_choice = "MALLOC_MMAP_THRESHOLD_" in os.environ
        tunes = trim.isdecimal() and not own_choice and platform.libc_ver()[0] == "glibc"
        with self._lock:
            self._running += 1
            if kind != self._kind:
                self._kind = kind
                spare_buffers.clear()
            if tunes:
                _set(_KEPT_BYTES, LARGE_BYTES)
        try:
            with spare_buffers.lending():
                yield
        finally:
            with self._lock:
                self._running, self._ended = self._running - 1, self._ended + 1
                if not self._running:
                    if tunes:
                        _set(min(int(trim), 2**31 - 1), _DEFAULT_BYTES)
                    timer = threading.Timer(_IDLE_SECONDS, self._release, (self._ended,))
                    timer.daemon = True
                    timer.start()


reusing_memory = _Reuse()
