"""Running tasks on this process's threads."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import scipy.linalg  # noqa: F401  (loads the BLAS that the kernels call, so that it can be limited)
from threadpoolctl import ThreadpoolController

from .._threads import thread_pool
from .plan import Capacity
from .tasks import Merge, Outcome, Task

_libraries = functools.cache(ThreadpoolController)


def one_blas_thread() -> Any:
    """The kernels' products are small and many; BLAS threads would only get in each other's way."""
    return _libraries().limit(limits=1, user_api="blas")


class Threads:
    """The executor that is used when there is no Dask client."""

    def capacity(self) -> Capacity:
        return Capacity.of_this_process()

    def run(
        self, tasks: list[Task], merge: Merge | None, advance: Callable[[int], None]
    ) -> list[Outcome]:
        """The tasks' outcomes in order, or with ``merge`` a single one."""
        outcomes: list[Outcome] = []
        with thread_pool() as pool:
            for done, outcome in enumerate(pool.map(Task.__call__, tasks), 1):
                outcomes.append(merge(outcomes.pop(), outcome) if merge and outcomes else outcome)
                advance(done)
        return outcomes
