"""Running tasks on this process's threads."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable

import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call, so that it can be limited)
from threadpoolctl import ThreadpoolController

from .._base.parallel import thread_pool
from .plan import Capacity
from .tasks import Merge, Task, TaskResult

_libraries = functools.cache(ThreadpoolController)


class _OneBlasThread:
    """The kernels' products are small and many; BLAS threads would only get in each other's way.

    The limit is the whole process's, so the last of the threads within lifts it.
    """

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


one_blas_thread = _OneBlasThread()


class Threads:
    """The executor that is used when there is no Dask client."""

    def capacity(self) -> Capacity:
        return Capacity.of_this_process()

    def run(
        self, tasks: list[Task], merge: Merge | None, advance: Callable[[int], None]
    ) -> list[TaskResult]:
        """The tasks' outcomes in order, or with ``merge`` a single one."""
        outcomes: list[TaskResult] = []
        with thread_pool() as pool:
            for done, outcome in enumerate(pool.map(Task.__call__, tasks), 1):
                outcomes.append(merge(outcomes.pop(), outcome) if merge and outcomes else outcome)
                advance(done)
        return outcomes
