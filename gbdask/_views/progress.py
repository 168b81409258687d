"""Progress of an estimator's fit."""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable, Iterator

_log = logging.getLogger("gbdask")


@contextlib.contextmanager
def fit_progress(in_memory: bool) -> Iterator[Callable[[str, int, int], None]]:
    """Yield the callback that takes a stage, its finished tasks and all its tasks."""
    yield lambda stage, done, total: _log.debug("%s: %d of %d", stage, done, total)
