"""Running tasks on a Dask cluster whose workers may come and go."""

from __future__ import annotations

import contextlib
import copy
import inspect
import logging
import pickle
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

from distributed import Client, KilledWorker, as_completed, get_worker, system, threadpoolexecutor
from distributed.comm import CommClosedError
from distributed.protocol.pickle import dumps

from .. import _version
from .._base.errors import GbdaskError, ResourceError
from .._storage.folder import Folder
from .._version import __version__
from .allocator import reusing_memory
from .plan import Capacity
from .tasks import Merge, Task, TaskResult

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


def _other_version(theirs: str | None, ours: str) -> ResourceError:
    found = f"gbdask {theirs}" if theirs else "no gbdask"
    return ResourceError(
        f"A worker has {found}, and the client has gbdask {ours}. Install the same version on the "
        "client, the scheduler and every worker."
    )


@dataclass(frozen=True)
class _HasVersion:
    version: str

    def __call__(self) -> None:
        if self.version != __version__:
            raise _other_version(__version__, self.version)


def _inspect_and_run(inspection: bytes, task: bytes) -> TaskResult:
    """They come pickled: if Dask itself fails to unpickle a task, the run hangs with no error."""
    pickle.loads(inspection)()
    loaded: Task = pickle.loads(task)
    with reusing_memory(loaded.function):
        return loaded()


def _merge(merge: Merge, first: TaskResult, *others: TaskResult) -> TaskResult:
    """Dask's own values must stay as they are, in case this is run again."""
    with reusing_memory(merge.function):
        return merge(copy.deepcopy(first), *others)


def holds_a_worker_thread() -> bool:
    """Whether this is a Dask task that has not seceded: tasks it awaits may need its thread."""
    try:
        get_worker()
    except ValueError:
        return False
    # Only this tells that a task has seceded. Should it go, all tasks are taken to hold a thread.
    return bool(getattr(getattr(threadpoolexecutor, "thread_state", None), "proceed", True))


def _unwrap(future: Any) -> TaskResult:
    try:
        outcome: TaskResult = future.result()
    except GbdaskError as error:
        raise error from None
    return outcome


class Workers:
    """The executor for a Dask client."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._inspection = Inspection(uuid.uuid4().hex, (_HasVersion(__version__),))
        self._greeted = False
        self._machines: dict[str, int] = {}  # the memory that each worker without a limit sees

    def require(self, *checks: Callable[[], None]) -> None:
        """Add checks that a worker has to pass before it runs a task."""
        checks = self._inspection.checks + checks
        self._inspection = replace(self._inspection, token=uuid.uuid4().hex, checks=checks)

    def require_to_see(self, folder: Folder, marker: str) -> None:
        self.require(SeesFolder(folder, marker))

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
            if not isinstance(error, GbdaskError):
                self._check_versions()
            raise

    def _check_versions(self) -> None:
        """By the standard library alone, since a worker may be unable to load our functions."""
        answers = self._client.run(
            inspect.getattr_static, _version, "__version__", on_error="return"
        )
        for theirs in answers.values():
            if "ModuleNotFoundError" in repr(theirs):  # the scheduler passes on only its text
                raise _other_version(None, __version__)
            if isinstance(theirs, str) and theirs != __version__:
                raise _other_version(theirs, __version__)

    def _workers(self) -> dict[str, dict[str, Any]]:
        scheduler = self._client.scheduler
        try:
            identity = self._client.sync(scheduler.identity, n_workers=-1)
        except TypeError:  # older schedulers list all their workers, and take no argument
            identity = self._client.sync(scheduler.identity)
        return dict(identity["workers"])

    def _present(self) -> Capacity | None:
        """Workers without a memory limit share what their own machine or container has."""
        workers = self._workers()
        unknown = [a for a, w in workers.items() if not (w["memory_limit"] or a in self._machines)]
        if unknown:
            with contextlib.suppress(KeyError):  # one has left since
                found = self._client.run(system.memory_limit, workers=unknown, on_error="ignore")
                self._machines |= found
        hosts = Counter(worker["host"] for worker in workers.values())
        sizes = [
            (w["nthreads"], w["memory_limit"] or self._machines[address] // hosts[w["host"]])
            for address, w in workers.items()
            if w["memory_limit"] or address in self._machines
        ]
        return Capacity.of_workers(sizes, len(hosts) == 1) if sizes else None

    def capacity(self) -> Capacity:
        """Of the workers present, after waiting for the first."""
        with self._connected():
            if (capacity := self._present()) is None:
                _log.info("Waiting for a Dask worker.")
                # An adaptive cluster starts workers only when there are tasks.
                demand = self._client.submit(time.time, pure=False)
                while (capacity := self._present()) is None:
                    time.sleep(0.1)
                demand.release()
            if not self._greeted:
                self._greeted = True
                self._check_versions()
        return capacity

    def run(
        self, tasks: list[Task], merge: Merge | None, advance: Callable[[int], None]
    ) -> list[TaskResult]:
        """The tasks' outcomes in order, or with ``merge`` a few that are left to merge."""
        for _ in range(_ATTEMPTS):
            with self._connected(), contextlib.suppress(KilledWorker):
                return self._attempt(tasks, merge, advance)
        raise ResourceError(
            "Workers died again and again on the same task, most likely for lack of memory. "
            "Raise --memory-limit or lower --subtree-rows, and look at the workers' logs."
        )

    def _attempt(
        self, tasks: list[Task], merge: Merge | None, advance: Callable[[int], None]
    ) -> list[TaskResult]:
        name, run = tasks[0].function.__name__.strip("_"), uuid.uuid4().hex
        keys = [(f"gbdask-{name}-{run}", k) for k in range(len(tasks))]
        client, inspection = self._client, dumps(self._inspection)
        futures = [
            client.submit(_inspect_and_run, inspection, dumps(task), key=key, priority=-key[1])
            for key, task in zip(keys, tasks, strict=True)
        ]
        progress = as_completed(futures, loop=client.loop)
        while merge is not None and len(futures) > merge.fan_in:
            futures = [
                client.submit(
                    _merge,
                    merge,
                    *futures[k : k + merge.fan_in],
                    key=(f"gbdask-merge-{run}", len(futures), k),
                    priority=1,
                )
                for k in range(0, len(futures), merge.fan_in)
            ]
        try:
            for done, future in enumerate(progress, 1):
                if future.status in ("error", "cancelled"):
                    _unwrap(future)
                advance(done)
            outcomes: list[TaskResult] = client.gather(futures)
        except BaseException:
            with contextlib.suppress(Exception):
                client.cancel([*futures, *progress.futures])
            raise
        return [copy.deepcopy(outcomes[0]), *outcomes[1:]] if merge else outcomes
