"""Run a command, and turn whatever goes wrong into one message and an exit code."""

from __future__ import annotations

import atexit
import contextlib
import gc
import signal
import sys
import traceback
from collections.abc import Iterator, Sequence

import click

from .._base.errors import GbdaskError, ParameterError, ResourceError
from .commands import commands
from .console import Console
from .signals import Stopped, stopping_on_signals


def _explain(error: BaseException) -> tuple[str, int]:
    if isinstance(error, Stopped):
        return f"Stopped by {signal.Signals(error.number).name}.", 128 + error.number
    if isinstance(error, click.UsageError):
        command = error.ctx.command_path if error.ctx else "gbdask"
        return f"{error.format_message()} See `{command} --help`.", ParameterError.exit_code
    if isinstance(error, GbdaskError):
        return str(error), error.exit_code
    if isinstance(error, MemoryError):
        return f"This process ran out of memory. {error}", ResourceError.exit_code
    hint = "Add --verbose for the traceback."
    return f"Unexpected {type(error).__name__}: {error}. {hint}", GbdaskError.exit_code


@contextlib.contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Imports are most of a small job, and the default threshold slows them by a fifth."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit code."""
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if arguments is None:  # the process ends with it, and a last collection takes half a second
        atexit.register(gc.freeze)
    console = Console()
    console.json = "--json" in words  # so that an error in the other arguments is JSON too
    try:
        with stopping_on_signals(), console.capturing(), _collecting_seldom():
            return commands.main(words, "gbdask", standalone_mode=False, obj=console) or 0
    except (Exception, Stopped) as error:
        if console.verbose:
            console.note(traceback.format_exc())
        return console.fail(*_explain(error))
