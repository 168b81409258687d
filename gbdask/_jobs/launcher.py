"""Let local workers import their libraries, once for all, while this process imports its own."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from multiprocessing import forkserver, resource_tracker

import dask.config

from .options import ClusterOptions

_ENVIRONMENT = {
    "MALLOC_TRIM_THRESHOLD_": "65536",
    "MKL_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}
"""What Dask gives to the workers that it spawns. It counts only when a process starts."""


def scheduler_address(options: ClusterOptions) -> str | None:
    """The scheduler to join, or None for a local cluster."""
    if options.sizes_local_cluster:
        return None
    address: str | None = options.scheduler or dask.config.get("scheduler-address", None)
    return address


def starts_workers(options: ClusterOptions) -> bool:
    return options.borrow is None and scheduler_address(options) is None


@contextlib.contextmanager
def _environment(variables: dict[str, str]) -> Iterator[None]:
    before = {name: os.environ[name] for name in variables if name in os.environ}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name in variables:
            del os.environ[name]
        os.environ.update(before)


def prepare_workers() -> str:
    """Start the process that workers are forked from, where that is safe. Returns the method."""
    if os.name == "posix":  # the tracker would warn whenever it tidies up after a kill
        with _environment({"PYTHONWARNINGS": "ignore", "PYTHONSAFEPATH": "1"}):
            resource_tracker.ensure_running()
    if sys.platform != "linux":
        return "spawn"
    forkserver.set_forkserver_preload([f"{__package__}.preload"])
    # Workers inherit the mask. Ctrl-C reaches them too, but only the client should act on it.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    # It must import what this process imports, and not whatever lies in the current folder.
    search = {"PYTHONSAFEPATH": "1", "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    try:
        with _environment(_ENVIRONMENT | search):
            forkserver.ensure_running()
    except OSError:  # the temporary folder cannot hold its socket
        return "spawn"
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return "forkserver"
