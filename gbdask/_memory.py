"""The memory that this process may use, in a container as well."""

from __future__ import annotations

import psutil


def memory_limit() -> int:
    from distributed import system  # knows of containers, but is slow to import

    return int(system.MEMORY_LIMIT)


def free_memory() -> int:
    resident = psutil.Process().memory_info().rss
    return int(max(0, min(psutil.virtual_memory().available, memory_limit() - resident)))
