"""An output in the hands of one run: its lock, its unfinished work and its publication."""

from __future__ import annotations

import contextlib
import hashlib
import re
import uuid
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from .._base.errors import GbdaskError
from .._model.outputs import STORED
from .folder import Folder
from .guards import check_replaceable
from .header import METADATA, WORK, is_complete, read_json, read_root, write_json
from .lock import Lock, locked
from .publish import Draft, commit, mark_unfinished, settle
from .row_arrays import RowArrays
from .stored import StoredResult, finished_result

_JOB = "job.json"
_TOKEN = re.compile(r"[0-9a-f]{32}")


class Output:
    """A locked output. Made by `hold`.

    Unfinished work lives in folders named by a random token, which ``job.json`` ties to the key of
    one job. Any other job gets a new token, so it never meets old checkpoints or stray tasks.
    """

    def __init__(self, folder: Folder, scratch: Folder | None, lock: Lock) -> None:
        self.folder = folder
        self._lock = lock
        self._work = folder / WORK
        name = hashlib.sha256(folder.location.encode(errors="replace")).hexdigest()[:16]
        self._scratch = self._work if scratch is None else scratch / f"gbdask-{name}"
        self._job: dict[str, Any] = {}

    def begin(self, key: str | None) -> bool:
        """Take up the unfinished job with this key, or start afresh. True if it is taken up."""
        job = read_json(self._work, _JOB) or {}
        resumed = key is not None and job.get("key") == key
        self._job = job if resumed else {"key": key, "token": uuid.uuid4().hex}
        write_json(self._work, _JOB, self._job)
        if read_root(self.folder) is None:
            mark_unfinished(self.folder)
        with contextlib.suppress(GbdaskError):  # stray tasks may be writing there still
            self._remove_work(keep=self._job["token"])
        return resumed

    def check_scratch(self) -> None:
        """Find out whether it can be written before a cluster is started."""
        self.scratch.write("probe")
        self.scratch.delete("probe")

    @property
    def scratch(self) -> Folder:
        """The folder for this job's checkpoints."""
        return self._scratch / self._job["token"] / "scratch"

    @property
    def drafts(self) -> Folder:
        """The folder, always inside the output, in which workers write the per-row arrays."""
        return self._work / self._job["token"] / "rows"

    def rows(self, n_rows: int, chunk_rows: int, names: tuple[str, ...] = STORED) -> RowArrays:
        return RowArrays(self.drafts / str(chunk_rows), n_rows, chunk_rows, names)

    def publish(self, draft: Draft, last_check: Callable[[], None] | None = None) -> StoredResult:
        """Replace the result, unless ``last_check`` raises just before the switch."""

        def check() -> None:
            if last_check is not None:
                last_check()
            self._lock.check()

        self._lock.check()
        result = commit(self.folder, draft, check)
        try:
            self.discard()
        except GbdaskError as error:
            warnings.warn(
                f"The result is in place, but the next run has to finish tidying up. {error}",
                stacklevel=2,
            )
        return result

    def discard(self) -> None:
        """Delete all unfinished work, and leave the finished result or nothing."""
        self._lock.check()
        self._work.delete(_JOB)  # first, so that half-deleted checkpoints are never resumed
        result = finished_result(self.folder)
        unfinished = not is_complete(read_root(self.folder))
        if result or unfinished:
            settle(self.folder, result)
        self._remove_work(keep=None)
        if unfinished:
            self.folder.delete(METADATA)
        self._work.delete(*(name for name in self._work.files() if name.startswith(_JOB)))

    def _remove_work(self, keep: str | None) -> None:
        for parent in (self._work, self._scratch):
            for name in parent.names():
                if _TOKEN.fullmatch(name) and name != keep:
                    (parent / name).remove()
        self._scratch.prune("")


@contextlib.contextmanager
def hold(folder: Folder, scratch: Folder | None = None) -> Iterator[Output]:
    check_replaceable(folder)
    with locked(folder, WORK, scratch) as lock:
        yield Output(folder, scratch, lock)
