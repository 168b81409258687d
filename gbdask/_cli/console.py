"""All that the command line prints. Nothing in a user's text is obeyed, and no secret gets out."""

from __future__ import annotations

import contextlib
import json
import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

from .._base.errors import OutputError
from .._base.text import printable
from .._storage.secrets import scrub, secrets_in

_SECRET_VARIABLE = re.compile(r"(AWS|AZURE|FSSPEC)_")
_SHORTEST_SECRET = 6


def _print(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "ascii"
    try:
        stream.write(printable(line).encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError as error:
        # A job outlives whoever was reading its log. What is still buffered must not fail again.
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise OutputError(f"Cannot print the summary: {error.strerror}.") from error


class Console:
    """Answers go to standard output; notices, progress and errors to standard error."""

    def __init__(self) -> None:
        self.json = False
        self.verbose = False
        self._secrets: set[str] = set()
        self.hide({name: os.environ[name] for name in os.environ if _SECRET_VARIABLE.match(name)})

    def hide(self, options: dict[str, Any]) -> None:
        """Never print the credentials among ``options``."""
        self._secrets.update(s for s in secrets_in(options) if len(s) >= _SHORTEST_SECRET)

    def note(self, text: str) -> None:
        first, *rest = text.rstrip("\n").split("\n")
        for line in (first, *(f"  {line}" for line in rest)):
            _print(scrub(line, self._secrets), sys.stderr)

    def answer(self, document: dict[str, Any], lines: list[str]) -> None:
        for line in [json.dumps(self._clean(document))] if self.json else self._clean(lines):
            _print(line, sys.stdout)

    def _clean(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {key: self._clean(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self._clean(item) for item in value]
        return scrub(value, self._secrets) if isinstance(value, str) else value

    def fail(self, message: str, exit_code: int) -> int:
        self.note(f"gbdask: {message}")
        with contextlib.suppress(OutputError):
            self.answer({"status": "error", "exit_code": exit_code, "message": message}, [])
        return exit_code

    @contextlib.contextmanager
    def capturing(self) -> Iterator[None]:
        """Print notices and warnings as plain lines, and other libraries' logs only if verbose."""
        logger, handler = logging.getLogger("gbdask"), _Notices(self)
        level = logger.level
        logger.setLevel(logging.INFO)
        logging.root.addHandler(handler)  # Dask then adds no handler of its own
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: self.note(f"warning: {message}")
                yield
        finally:
            logging.root.removeHandler(handler)
            logger.setLevel(level)


class _Notices(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.name == "gbdask":
            if record.getMessage() not in self._said:  # as when an input is opened twice
                self._console.note(record.getMessage())
            if record.levelno < logging.WARNING:
                self._said.add(record.getMessage())
        elif self._console.verbose and record.levelno >= logging.WARNING:
            self._console.note(f"{record.name}: {self.format(record)}")
