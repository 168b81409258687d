"""Join a Dask cluster, or run a local one for the length of a job.

Dask's scheduler is slow to import, and a small update does without it.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING

import dask.config
from dask.system import CPU_COUNT
from dask.utils import format_bytes

from .._base.errors import ParameterError, ResourceError
from .._base.memory import memory_limit
from .launcher import prepare_workers, scheduler_address
from .options import ClusterOptions

if TYPE_CHECKING:
    from distributed import Client, LocalCluster

_LEAST_PER_WORKER = 10**9
_LOOPBACK = "127.0.0.1"

logger = logging.getLogger("gbdask")


def local_size(options: ClusterOptions) -> tuple[int, int]:
    """The number of single-thread workers and the bytes of each, leaving some for the client."""
    memory = memory_limit() - min(_LEAST_PER_WORKER, memory_limit() // 4)
    fitting = memory // (options.memory_limit or _LEAST_PER_WORKER)
    workers = options.workers or max(1, min(CPU_COUNT, fitting))
    return workers, options.memory_limit or memory // workers


def _kill_workers(cluster: LocalCluster) -> None:
    """They hold nothing of value, and a task in compiled code would not stop when asked."""
    # This reaches into the nannies. Should they change, closing the cluster still ends the workers.
    with contextlib.suppress(AttributeError, ImportError):
        from distributed.core import Status

        for nanny in cluster.workers.values():
            if nanny.process is not None and nanny.process.process is not None:
                kill = nanny.process.process.kill
                nanny.status = Status.closing_gracefully  # so that it starts no other
                cluster.sync(kill)


@contextlib.contextmanager
def _local(options: ClusterOptions) -> Iterator[Client]:
    import distributed.utils
    from distributed import Client, LocalCluster

    workers, memory = local_size(options)
    logger.info("Starting %d local worker(s) with %s each.", workers, format_bytes(memory))
    if hasattr(distributed.utils, "_forkserver_preload_set"):  # this only saves time:
        distributed.utils._forkserver_preload_set = True  # Dask imports pandas to make its own list
    settings = {
        "distributed.worker.multiprocessing-method": prepare_workers(),
        "distributed.worker.profile.enabled": False,
        "scheduler-address": None,
    }
    with dask.config.set(settings), contextlib.ExitStack() as stack:
        try:
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.WARNING if options.verbose else logging.CRITICAL + 1,
            )
        except (OSError, RuntimeError) as error:
            raise ResourceError(
                f"Cannot start a local cluster: {error} Add --verbose for Dask's own messages."
            ) from error
        stack.enter_context(cluster)
        stack.callback(_kill_workers, cluster)
        yield stack.enter_context(Client(cluster))


def _joined(address: str) -> Client:
    from distributed import Client

    logger.info("Joining the scheduler at %s.", address)
    try:
        return Client(address)
    except ValueError as error:
        raise ParameterError(
            f"The scheduler's address must look like tcp://HOST:8786; got {address!r}."
        ) from error
    except (OSError, RuntimeError, TypeError) as error:
        raise ResourceError(
            f"Cannot join the scheduler at {address}: {error}. "
            "Check the address, that the scheduler runs, and any TLS settings."
        ) from error


def connect(options: ClusterOptions) -> contextlib.AbstractContextManager[Client | None]:
    if options.borrow is not None:
        return contextlib.nullcontext(options.borrow())
    address = scheduler_address(options)
    return _local(options) if address is None else _joined(address)
