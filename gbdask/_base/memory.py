"""The memory that this process may use, in a container as well, and allocating it."""

from __future__ import annotations

import contextlib
import functools
import itertools
import threading
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from numpy.typing import DTypeLike

from .types import Array

LARGE_BYTES = 2**23


def memory_limit() -> int:
    limits = [psutil.virtual_memory().total, *_cgroup_limits()]
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_RSS)[1])  # which some schedulers set
    return int(min(limit for limit in limits if limit > 0))


@functools.cache
def _cgroup_limits(root: Path = Path("/")) -> tuple[int, ...]:
    """Of this process's control group and those above it, as systemd and Slurm set them.

    Dask reads only the topmost group, which is the process's own only in a container.
    """
    found: list[str] = []
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                names = ["limit_in_bytes"] if controllers else ["max", "high"]
                for group, name in itertools.product((Path(own), *Path(own).parents), names):
                    with contextlib.suppress(OSError):
                        file = f"{root}/sys/fs/cgroup/{controllers}{group}/memory.{name}"
                        found.append(Path(file).read_text().strip())
    return tuple(int(text) for text in found if text.isdigit() and int(text))


def free_memory() -> int:
    resident = psutil.Process().memory_info().rss
    return int(max(0, min(psutil.virtual_memory().available, memory_limit() - resident)))


class SpareBuffers:
    """Large buffers whose arrays are gone, kept for the next. The kernel would clear fresh ones.

    A request that none fits drops them all, so that they do not pile up.
    """

    def __init__(self) -> None:
        self._lock, self._thread = threading.Lock(), threading.local()
        self._spare: list[Array] = []

    def clear(self) -> None:
        with self._lock:
            self._spare.clear()

    @contextlib.contextmanager
    def lending(self) -> Iterator[None]:
        """To this thread. One that comes free only later is dropped: it may have a successor."""
        self._thread.loans = loans = list[Any]()
        try:
            yield
        finally:
            del self._thread.loans
            for loan in loans:
                loan.detach()

    def take(self, size: int) -> Array:
        if size < LARGE_BYTES or not hasattr(self._thread, "loans"):
            return np.empty(size, np.uint8)
        with self._lock:
            spare = self._spare
            fitting = [k for k, data in enumerate(spare) if size <= len(data) <= size * 4 // 3]
            if not fitting:
                spare.clear()
            data = spare.pop(fitting[0]) if fitting else np.empty(size + size // 32, np.uint8)
        lent = np.frombuffer(data.data, np.uint8, size)  # every view of it will refer to it
        self._thread.loans.append(weakref.finalize(lent, spare.append, data))
        return lent


spare_buffers = SpareBuffers()


def allocate(shape: int | tuple[int, ...], dtype: DTypeLike = np.uint8) -> Array:
    """Like ``np.empty``. It starts on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    data = spare_buffers.take(size + 63)
    return data[-data.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
