"""Where a run's tasks execute, where it keeps things, and what it has cost."""

from __future__ import annotations

import contextlib
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from dask.tokenize import tokenize

from .._base.settings import Progress
from .._base.types import RunRecord, StageRecord
from .._inputs import Source
from .._storage.folder import Folder
from .._storage.guards import lies_within
from .._transform import Transform
from . import checkpoints
from .plan import FAN_IN, Capacity, Plan
from .tasks import Merge, Stored, Task
from .threads import Threads, one_blas_thread

if TYPE_CHECKING:
    from distributed import Client

    from .workers import Workers

T = TypeVar("T")

_INLINE_BYTES = 2**16  # a larger shared argument travels through scratch
_SLOW_SECONDS = 3.0  # or a pass that outlasts its workers would begin anew with each new set


class Projected(NamedTuple):
    """A copy of a source's rows as a transform gives them, which a run makes once."""

    source: Source
    transform: Transform
    copy: Source


class Context:
    """One run's executor, scratch folder and record. Nothing here affects the result.

    With ``resumable``, tasks keep checkpoints in ``scratch``, named by a digest of their
    arguments, and trust those that are there. The caller ties that folder to one input and
    removes it. ``progress`` is called with a stage, its finished tasks and all its tasks so far.
    """

    def __init__(
        self,
        client: Client | None,
        scratch: Folder,
        progress: Progress | None = None,
        resumable: bool = False,
        *,
        in_memory: bool = False,
        subtree_rows: int | None = None,
        lasting: bool = False,
    ) -> None:
        self.scratch = scratch
        self.in_memory = in_memory  # the input is an array in this process
        self.subtree_rows = subtree_rows
        self.lasting = lasting  # the per-row outputs that a fit comes by outlive its scratch
        self.record = RunRecord()
        self.projected: Projected | None = None
        self._workers: Workers | None = None
        if client is not None:
            from . import workers  # Dask's scheduler is slow to import

            self._workers = workers.Workers(client)
        self._executor = self._workers or Threads()
        self._progress = progress or (lambda stage, done, total: None)
        self._resumable = resumable
        self._stage = ""
        self._finished: Counter[str] = Counter()
        self._done: set[str] = set()  # the digests of work that this run has done itself
        self._source: Source | None = None
        self._scratch_watched = False
        self._fan_in = FAN_IN

    def capacity(self) -> Capacity:
        """Waits for a first worker, if there is none."""
        return self._executor.capacity()

    def use(self, source: Source, *checks: Callable[[], None]) -> None:
        """Have each worker check, before its first task, that it sees this input as we do."""
        if self._workers is not None:
            self._watch_scratch(self._workers)
            if source is not self._source:
                self._workers.require(source.access_check())
            self._workers.require(*checks)
        self._source = source

    def _watch_scratch(self, workers: Workers) -> None:
        if not self._scratch_watched:
            self._scratch_watched = True
            self.scratch.write(marker := f"marker-{uuid.uuid4().hex}")
            workers.require_to_see(self.scratch, marker)

    @contextlib.contextmanager
    def writing_to(self, folder: Folder | None) -> Iterator[None]:
        """Within, each worker checks that it sees this folder.

        Outside scratch, that has to be the last stage.
        """
        if (
            self._workers is None
            or folder is None
            or lies_within(folder.location, self.scratch.location)
        ):
            yield
            return
        self._watch_scratch(self._workers)
        folder.write(marker := "marker")
        self._workers.require_to_see(folder, marker)
        try:
            yield
        finally:
            folder.delete(marker)

    def folder_for(self, name: str, *contents: Any) -> Folder:
        """A folder in scratch, named by a digest of what decides its files."""
        return self.scratch / f"{name}-{tokenize(*contents)}"

    def keep_plan(self, plan: Plan, name: str) -> Plan:
        """Prefer an interrupted run's plan, if it still fits, so that its checkpoints match."""
        self._fan_in = plan.fan_in
        if not self._resumable:
            return plan
        name = f"checkpoints/plan-{name}"
        with contextlib.suppress(KeyError):
            earlier: Plan = checkpoints.load(self.scratch, name)
            fits = earlier.task_memory <= max(plan.task_memory, self.capacity().memory_per_thread)
            if fits and earlier.requested_subtree_rows == plan.requested_subtree_rows:
                return earlier
        checkpoints.save(self.scratch, name, checkpoints.encode(plan))
        return plan

    @contextlib.contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Charge the time and the tasks within to a stage."""
        record = self.record.stages.setdefault(name, StageRecord())
        self._stage, began = name, time.perf_counter()
        try:
            with one_blas_thread:
                yield
        finally:
            record.seconds += time.perf_counter() - began

    def report(self, done: int, total: int) -> None:
        """Show the progress of a batch of the current stage's work."""
        before = self._finished[self._stage]
        self._progress(self._stage, before + done, before + total)
        if done == total:
            self._finished[self._stage] += total

    def map(self, function: Callable[[Any, Any], T], items: Sequence[Any], shared: Any) -> list[T]:
        """``function(item, shared)`` for each item, earlier ones first, each with a checkpoint."""
        return self._run(function, items, shared, self._digest(function, shared), None, True)

    def reduce(
        self,
        function: Callable[[Any, Any], T],
        merge: Callable[[T, T], T],
        items: Sequence[Any],
        shared: Any,
        keep_each: bool = False,
    ) -> T:
        """Like `map`, folded in order by ``merge``, on the workers, with one checkpoint.

        Slow tasks keep their own as well, and with ``keep_each`` all do.
        """
        digest, fold = self._digest(function, shared), Merge(merge, self._fan_in)
        if not self._resumable:
            return self._run(function, items, shared, digest, fold, keep_each)[0]
        name = f"checkpoints/{tokenize(digest, items)}"
        try:
            value: T = checkpoints.load(self.scratch, name)
        except KeyError:
            value = self._run(function, items, shared, digest, fold, keep_each)[0]
            checkpoints.save(self.scratch, name, checkpoints.encode(value))
        else:
            self._charge(Counter(tasks_resumed=len(items)), digest)
            self.report(len(items), len(items))
        return value

    def _digest(self, function: Callable[..., Any], shared: Any) -> str:
        return tokenize(function.__name__, shared) if self._workers or self._resumable else ""

    def _share(self, shared: Any, digest: str) -> Any:
        data = [] if self._workers is None else checkpoints.encode(shared)
        if sum(map(len, data)) <= _INLINE_BYTES:
            return shared
        checkpoints.save(self.scratch, f"shared/{digest}", data)
        return Stored(self.scratch, f"shared/{digest}")

    def _run(
        self,
        function: Callable[[Any, Any], T],
        items: Sequence[Any],
        shared: Any,
        digest: str,
        merge: Merge | None,
        keep_each: bool,
    ) -> list[T]:
        if not items:
            return []
        sent = self._share(shared, digest)
        least = 0.0 if keep_each else _SLOW_SECONDS
        places = [
            (self.scratch, f"checkpoints/{tokenize(digest, i)}") if self._resumable else None
            for i in items
        ]
        tasks = [Task(function, i, sent, at, least) for i, at in zip(items, places, strict=True)]
        self.report(0, len(tasks))
        outcomes = self._executor.run(tasks, merge, lambda done: self.report(done, len(tasks)))
        if merge is not None:
            outcomes = [merge(*outcomes)]
        for outcome in outcomes:
            self._charge(outcome.cost, digest)
        self._done.add(digest)
        return [outcome.value for outcome in outcomes]

    def _charge(self, cost: Counter[str], digest: str) -> None:
        record = self.record.stages[self._stage]
        if self._source is not None:
            record.passes += cost["rows_read"] / self._source.n_rows
        record.bytes_read += cost["bytes_read"]
        record.bytes_written += cost["bytes_written"]
        record.tasks += cost["tasks"]
        record.tasks_resumed += cost["tasks_resumed"] * (digest not in self._done)
