"""The wrapper around every task: its shared argument, its checkpoint and its cost."""

from __future__ import annotations

import contextlib
import functools
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .._base.errors import LostWorkError
from .._storage.folder import Folder
from . import checkpoints

_meter = threading.local()
_loading = threading.Lock()
_loaded: dict[str, Any] = {}  # the last shared argument, on a worker


def count(**amounts: int) -> None:
    """Charge the running task for rows_read, bytes_read or bytes_written."""
    cost = getattr(_meter, "cost", None)
    if cost is not None:
        cost.update(amounts)


def lost_scratch(where: str) -> LostWorkError:
    return LostWorkError(
        f"The scratch file {where} is missing or damaged. Run again, with a --scratch that is "
        "not cleaned while a job runs."
    )


@dataclass(frozen=True)
class Stored:
    """A large value in scratch. Scattered data would be lost with its worker; this is not."""

    folder: Folder
    name: str  # for a shared argument, a digest of the value

    def load(self) -> Any:
        try:
            return checkpoints.load(self.folder, self.name)
        except KeyError:
            raise lost_scratch((self.folder / self.name).location) from None


def _resolve(shared: Any) -> Any:
    if not isinstance(shared, Stored):
        return shared
    with _loading:
        if shared.name not in _loaded:
            _loaded.clear()  # first, so that two are never held
            _loaded[shared.name] = shared.load()
        return _loaded[shared.name]


class TaskResult(NamedTuple):
    value: Any
    cost: Counter[str]


@dataclass(frozen=True)
class Task:
    """``function(item, shared)``. Running it twice, even at once, does no harm."""

    function: Callable[[Any, Any], Any]
    item: Any
    shared: Any
    checkpoint: tuple[Folder, str] | None
    least_seconds: float = 0.0  # a quicker task is cheaper to repeat than to keep

    def __call__(self) -> TaskResult:
        if self.checkpoint is not None:
            with contextlib.suppress(KeyError):
                return TaskResult(checkpoints.load(*self.checkpoint), Counter(tasks_resumed=1))
        cost = _meter.cost = Counter(tasks=1)
        began = time.monotonic()
        try:
            value = self.function(self.item, _resolve(self.shared))
        finally:
            _meter.cost = None
        if self.checkpoint is not None and time.monotonic() - began >= self.least_seconds:
            checkpoints.save(*self.checkpoint, checkpoints.encode(value))
        return TaskResult(value, cost)


@dataclass(frozen=True)
class Merge:
    """Folds the outcomes of several tasks. ``function(first, second)`` may use ``first`` up."""

    function: Callable[[Any, Any], Any]
    fan_in: int  # the most outcomes that a worker or the client holds for one call

    def __call__(self, *outcomes: TaskResult) -> TaskResult:
        value = functools.reduce(self.function, (outcome.value for outcome in outcomes))
        return TaskResult(value, sum((outcome.cost for outcome in outcomes), Counter()))
