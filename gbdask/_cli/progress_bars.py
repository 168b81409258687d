"""Progress by stage: bars on a terminal, plain lines anywhere else."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Iterator
from typing import Any

from .._base.settings import Progress
from .console import Console

_LEAST_SECONDS, _MOST_SECONDS = 1.0, 30.0  # between two lines of a stage


class _Lines:
    """A line when a stage begins and when it ends, and ever more seldom while it lasts."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._began = self._stage_began = self._printed = time.monotonic()
        self._stage = self._held = ""

    def __call__(self, stage: str, done: int, total: int) -> None:
        now, is_new = time.monotonic(), stage != self._stage
        if is_new:
            self.flush()
            self._stage, self._stage_began = stage, now
        count = f"{done:,}/{total:,}" if total else f"{done:,}"
        self._held = f"[{now - self._began:7.1f} s] {stage}: {count}"
        wait = min(max((now - self._stage_began) / 4, _LEAST_SECONDS), _MOST_SECONDS)
        if is_new or now - self._printed >= wait:
            self._printed = now
            self.flush()

    def flush(self) -> None:
        """Print the latest report, unless that has been done."""
        if self._held:
            self._console.note(self._held)
        self._held = ""


class _Bars:
    """A bar for each stage, drawn from the first report on."""

    def __init__(self, stack: contextlib.ExitStack) -> None:
        self._stack = stack
        self._display: Any = None
        self._bars: dict[str, Any] = {}

    def _start(self) -> Any:
        from rich import console, progress

        display = progress.Progress(
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            console=console.Console(stderr=True, markup=False, highlight=False, emoji=False),
            redirect_stdout=False,
        )
        return self._stack.enter_context(display)

    def __call__(self, stage: str, done: int, total: int) -> None:
        self._display = self._display or self._start()
        if stage not in self._bars:
            self._bars[stage] = self._display.add_task(stage, total=None)
        self._display.update(self._bars[stage], completed=done, total=total or None)


@contextlib.contextmanager
def showing_progress(console: Console) -> Iterator[Progress]:
    with contextlib.ExitStack() as stack:
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            yield _Bars(stack)
        else:
            lines = _Lines(console)
            stack.callback(lines.flush)
            yield lines
