"""Turn Ctrl-C and SIGTERM into an exception, so that a job unwinds and keeps its checkpoints."""

from __future__ import annotations

import contextlib
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any


class Stopped(BaseException):
    """Not a KeyboardInterrupt, which some libraries catch."""

    def __init__(self, number: int) -> None:
        self.number = number


@contextlib.contextmanager
def stopping_on_signals() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    report, received = sys.unraisablehook, []

    def stop(number: int, frame: Any) -> None:
        received.append(number)
        raise Stopped(number)

    def repeat(lost: Any) -> None:
        """Exceptions vanish in finalisers and in the compiler's callbacks."""
        if isinstance(lost.exc_value, Stopped):
            threading.Timer(0.05, os.kill, (os.getpid(), lost.exc_value.number)).start()
        else:
            report(lost)

    handlers = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    sys.unraisablehook = repeat
    try:
        yield
    except Exception as error:  # what an interrupted import, say, turns the signal into
        if received:
            raise Stopped(received[0]) from error
        raise
    finally:
        sys.unraisablehook = report
        for number, handler in handlers.items():
            signal.signal(number, handler)
