"""The memory that this process may use, in a container as well, and allocating it."""

from __future__ import annotations

import numpy as np
import psutil

from ._types import Array


def memory_limit() -> int:
    from distributed import system  # knows of containers, but is slow to import

    return int(system.MEMORY_LIMIT)


def free_memory() -> int:
    resident = psutil.Process().memory_info().rss
    return int(max(0, min(psutil.virtual_memory().available, memory_limit() - resident)))


def aligned_bytes(size: int) -> Array:
    """They start on a cache line, so that no vector load straddles two."""
    data = np.empty(size + 63, np.uint8)
    return data[-data.ctypes.data % 64 :][:size]
