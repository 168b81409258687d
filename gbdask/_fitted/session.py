"""The Dask client and the scratch space of work that is started from Python."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import dask.config

from .._pipeline.context import Context
from .._storage.temporary import TemporaryFolder
from .._views.progress import fit_progress

if TYPE_CHECKING:
    from distributed import Client


def active_client() -> Client | None:
    """The one that Dask's ``scheduler`` setting names, or else the current or default one."""
    if "distributed" not in sys.modules:  # so there is no client, and it is slow to import
        return None
    from distributed import Client

    from .._pipeline.workers import holds_a_worker_thread

    chosen = dask.config.get("scheduler", None)
    client = getattr(chosen, "__self__", chosen)  # it may be given as client.get
    try:
        client = client if isinstance(client, Client) else Client.current()
    except ValueError:
        return None
    return client if client.status == "running" and not holds_a_worker_thread() else None


@contextlib.contextmanager
def session(in_memory: bool, **options: Any) -> Iterator[Context]:
    """Work on the active client, or else on threads. Data that is here already stays here."""
    scratch = TemporaryFolder()
    try:
        with fit_progress(in_memory) as progress:
            client = None if in_memory else active_client()
            yield Context(client, scratch(), progress, in_memory=in_memory, **options)
    finally:
        if in_memory:
            scratch.remove.detach()
        scratch.remove()
