"""One run at a time on an output, with nothing but files.

A run writes a claim of its own and then looks for others, so of two runs at least one sees the
other. A claim is dead if its process is gone or, where that cannot be seen, once its heartbeat
has stood still for a whole lease. Only the observer's clock times that. Deleting a claim revokes
it: a holder that was merely frozen finds out before it publishes.
"""

from __future__ import annotations

import contextlib
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from .._base.errors import BusyError, GbdaskError, OutputError
from .folder import Folder
from .header import read_json, write_json

HEARTBEAT_SECONDS = 2.0
LEASE_SECONDS = 30.0
_ATTEMPTS = 4

logger = logging.getLogger("gbdask")


def _process_table() -> str:
    """Equal for two processes only if a process id means the same to both."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()}"


def _birth(pid: int) -> float | None:
    """When a running process began, in seconds since boot, which no change of the clock moves."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return None
        return float(process.create_time() - psutil.boot_time())
    except psutil.NoSuchProcess:
        return None


def _is_running(claim: dict[str, Any]) -> bool | None:
    """Whether the process behind a claim lives, or None if that cannot be seen from here."""
    if claim.get("process_table") != _process_table() or claim.get("user") != _user():
        return None
    birth = _birth(claim["pid"])
    return birth is not None and abs(birth - claim["birth"]) < 2


def _user() -> str:
    """Other users' processes may be hidden."""
    return str(os.getuid()) if hasattr(os, "getuid") else ""


class Lock:
    """The exclusive right to change ``output``, kept as files in ``folder``."""

    def __init__(self, folder: Folder, output: str) -> None:
        self._folder = folder
        self._output = output
        self._token = uuid.uuid4().hex
        self._released = threading.Event()
        self._heart = threading.Thread(target=self._beat, name="gbdask-lock", daemon=True)

    def acquire(self) -> None:
        """Take the lock, or raise BusyError."""
        try:
            for _ in range(_ATTEMPTS):
                self._clear_dead_claims()
                self._claim()
                if not self._rivals():
                    self._heart.start()
                    return
                self._revoke(self._token)
                time.sleep(random.uniform(0.05, 0.5))
        except BaseException:
            with contextlib.suppress(GbdaskError):
                self._revoke(self._token)
            raise
        raise self._busy({})

    def check(self) -> None:
        """Raise BusyError if another run has taken this one for dead."""
        if read_json(self._folder, f"{self._token}.claim") is None:
            raise BusyError(
                f"This run lost its lock on {self._output}: the lock was deleted, or another run "
                "took over while this one stood still. Nothing was published."
            )

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        self._revoke(self._token)
        self._folder.prune("")

    def _claim(self) -> None:
        claim = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "birth": _birth(os.getpid()),
            "process_table": _process_table(),
            "user": _user(),
        }
        try:
            write_json(self._folder, f"{self._token}.claim", claim)
        except OutputError as error:  # a job's first write, so name what the user named
            raise self._folder.at(self._output).cannot_write(error.__cause__ or error) from error

    def _beat(self) -> None:
        count = 0
        while not self._released.wait(HEARTBEAT_SECONDS):
            count += 1
            with contextlib.suppress(GbdaskError):  # a later beat may get through
                write_json(self._folder, f"{self._token}.beat", {"count": count})

    def _revoke(self, token: str) -> None:
        self._folder.delete(*(name for name in self._folder.files() if name.startswith(token)))

    def _rivals(self) -> list[str]:
        tokens = [name[:-6] for name in self._folder.names() if name.endswith(".claim")]
        return [token for token in tokens if token != self._token]

    def _clear_dead_claims(self) -> None:
        for token in self._rivals():
            claim = read_json(self._folder, f"{token}.claim") or {}
            running = _is_running(claim)
            if running or (running is None and self._beats(token, claim)):
                raise self._busy(claim)
            self._revoke(token)

    def _beats(self, token: str, claim: dict[str, Any]) -> bool:
        """Watch a claim until its heartbeat moves, it is withdrawn, or the lease runs out."""
        logger.info(
            "%s is locked by %s; waiting up to %.0f s for a sign of life.",
            self._output,
            _holder(claim),
            LEASE_SECONDS,
        )
        first = read_json(self._folder, f"{token}.beat")
        deadline = time.monotonic() + LEASE_SECONDS
        while time.monotonic() < deadline and self._folder.exists(f"{token}.claim"):
            time.sleep(HEARTBEAT_SECONDS / 4)
            if read_json(self._folder, f"{token}.beat") not in (first, None):
                return True
        return False

    def _busy(self, claim: dict[str, Any]) -> BusyError:
        return BusyError(
            f"Another run ({_holder(claim)}) is writing {self._output}. "
            "Wait for it, stop it, or choose another output."
        )


def _holder(claim: dict[str, Any]) -> str:
    return f"process {claim.get('pid', 'unknown')} on {claim.get('host', 'an unknown host')}"


@contextlib.contextmanager
def locked(folder: Folder, work: str, *others: Folder | None) -> Iterator[Lock]:
    """Lock ``folder``, by files in its ``work``. Folders that were not there go again if empty."""
    created = [place for place in (folder, *others) if place is not None and not place.exists()]
    lock = Lock(folder / work / "lock", folder.location)
    lock.acquire()
    try:
        yield lock
    finally:
        with contextlib.suppress(GbdaskError):  # a claim that is left behind is a dead one
            lock.release()
        folder.prune(work)
        for place in created:
            place.prune("")
