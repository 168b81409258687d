"""Running tasks on a Dask cluster whose workers may come and go."""

from __future__ import annotations

import contextlib
import logging
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

from distributed import Client, KilledWorker, as_completed
from distributed.comm import CommClosedError

from .._errors import GbdaskError, ResourceError
from .._storage.folder import Folder
from .plan import FAN_IN, Capacity
from .tasks import Merge, Outcome, Task

_ATTEMPTS = 3  # on top of the scheduler's own allowed-failures
_log = logging.getLogger("gbdask")
_inspected: set[str] = set()  # on a worker


@dataclass(frozen=True)
class Inspection:
    """What each worker checks before its first task of a run, however late it joins."""

    token: str
    checks: tuple[Callable[[], None], ...]

    def __call__(self) -> None:
        if self.token not in _inspected:
            for check in self.checks:
                check()
            _inspected.add(self.token)


@dataclass(frozen=True)
class SeesFolder:
    folder: Folder
    marker: str

    def __call__(self) -> None:
        if not self.folder.exists(self.marker):
            raise ResourceError(
                f"A worker cannot see {self.folder.location}. The output and the scratch folder "
                "must be on storage that all workers share, under the same path (--scratch, or "
                "the Dask setting gbdask.scratch)."
            )


def _inspect_and_run(inspection: Inspection, task: Task) -> Outcome:
    inspection()
    return task()


def _unwrap(future: Any) -> Outcome:
    try:
        outcome: Outcome = future.result()
    except GbdaskError as error:
        raise error from None
    return outcome


class Workers:
    """The executor for a Dask client."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._inspection = Inspection(uuid.uuid4().hex, ())

    def require(self, *checks: Callable[[], None]) -> None:
        """Add checks that a worker has to pass before it runs a task."""
        checks = self._inspection.checks + checks
        self._inspection = replace(self._inspection, token=uuid.uuid4().hex, checks=checks)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            cut_off = isinstance(error, CancelledError | CommClosedError)
            if cut_off or (self._client.status != "running" and not isinstance(error, GbdaskError)):
                raise ResourceError(
                    "The Dask scheduler went away, or cancelled the work. Once it is back, start "
                    "the run again."
                ) from error
            raise

    def _workers(self) -> list[dict[str, Any]]:
        scheduler = self._client.scheduler
        try:
            identity = self._client.sync(scheduler.identity, n_workers=-1)
        except TypeError:  # older schedulers list all their workers, and take no argument
            identity = self._client.sync(scheduler.identity)
        return list(identity["workers"].values())

    def capacity(self) -> Capacity:
        """Of the workers present, after waiting for the first."""
        with self._connected():
            if not (workers := self._workers()):
                _log.info("Waiting for a Dask worker.")
                # An adaptive cluster starts workers only when there are tasks.
                demand = self._client.submit(time.time, pure=False)
                while not (workers := self._workers()):
                    time.sleep(0.1)
                demand.release()
        return Capacity.of_workers([(w["nthreads"], w["memory_limit"]) for w in workers])

    def run(
        self, tasks: list[Task], merge: Merge | None, advance: Callable[[int], None]
    ) -> list[Outcome]:
        """The tasks' outcomes in order, or with ``merge`` a single one."""
        for _ in range(_ATTEMPTS):
            with self._connected(), contextlib.suppress(KilledWorker):
                return self._attempt(tasks, merge, advance)
        raise ResourceError(
            "Workers died again and again on the same task, most likely for lack of memory. "
            "Raise --memory-limit or lower --subtree-rows, and look at the workers' logs."
        )

    def _attempt(
        self, tasks: list[Task], merge: Merge | None, advance: Callable[[int], None]
    ) -> list[Outcome]:
        name, run = tasks[0].function.__name__.strip("_"), uuid.uuid4().hex
        keys = [(f"gbdask-{name}-{run}", k) for k in range(len(tasks))]
        client = self._client
        futures = [
            client.submit(_inspect_and_run, self._inspection, task, key=key, priority=-key[1])
            for key, task in zip(keys, tasks, strict=True)
        ]
        progress = as_completed(futures, loop=client.loop)
        while merge is not None and len(futures) > FAN_IN:
            futures = [
                client.submit(
                    merge,
                    *futures[k : k + FAN_IN],
                    key=(f"gbdask-merge-{run}", len(futures), k),
                    priority=1,
                )
                for k in range(0, len(futures), FAN_IN)
            ]
        try:
            for done, future in enumerate(progress, 1):
                if future.status in ("error", "cancelled"):
                    _unwrap(future)
                advance(done)
            outcomes: list[Outcome] = client.gather(futures)
        except BaseException:
            with contextlib.suppress(Exception):
                client.cancel([*futures, *progress.futures])
            raise
        return outcomes if merge is None else [merge(*outcomes)]
