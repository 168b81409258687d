"""Progress of work started from Python: a display in a notebook, and debug logs anywhere."""

from __future__ import annotations

import contextlib
import html
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_QUIET_SECONDS = 1.0
_QUIET_SECONDS_IN_MEMORY = 2.0  # such work comes in several short spells, often within loops
_SECONDS_BETWEEN_UPDATES = 0.25

_log = logging.getLogger("gbdask")


def _notebook_display() -> Callable[..., Any] | None:
    """IPython's ``display``, if this process is a notebook's kernel."""
    ipython = sys.modules.get("IPython")
    if ipython is None or not hasattr(ipython.get_ipython(), "kernel"):
        return None
    display: Callable[..., Any] = ipython.display.display
    return display


class _Progress:
    """The latest report."""

    def __init__(self) -> None:
        self._began = time.monotonic()
        self._latest = ("starting", 0, 0)

    def __call__(self, stage: str, done: int, total: int) -> None:
        self._latest = (stage, done, total)
        _log.debug("%s: %d of %d", stage, done, total)

    def _bundle(self) -> dict[str, str]:
        stage, done, total = self._latest
        count = f" {done:,} of {total:,}" if total else ""
        text = f"{stage}{count}, {time.monotonic() - self._began:.0f} s"
        value = f' value="{done}" max="{total}"' if total else ""
        page = f"<progress{value}></progress> {html.escape(text)}"
        return {"text/plain": text, "text/html": page}

    def show(self, display: Callable[..., Any], quiet: float, finished: threading.Event) -> None:
        """Run in a thread, so that the clock moves through long tasks and compilation too."""
        if finished.wait(quiet):
            return
        handle = display(self._bundle(), raw=True, display_id=True)
        while not finished.wait(_SECONDS_BETWEEN_UPDATES):
            handle.update(self._bundle(), raw=True)
        handle.update({"text/plain": "", "text/html": ""}, raw=True)


@contextlib.contextmanager
def fit_progress(in_memory: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Yield the callback that takes a stage, its finished tasks and all its tasks."""
    progress, display = _Progress(), _notebook_display()
    if display is None:
        yield progress
        return
    finished = threading.Event()
    quiet = _QUIET_SECONDS_IN_MEMORY if in_memory else _QUIET_SECONDS
    thread = threading.Thread(target=progress.show, args=(display, quiet, finished), daemon=True)
    thread.start()
    try:
        yield progress
    finally:
        finished.set()
        thread.join()
