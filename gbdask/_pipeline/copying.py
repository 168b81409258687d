"""Running the Dask graph that writes a scratch copy of an input.

The graph may be the user's own, so it runs where theirs would: on the active client, if any.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask
import dask.base

from .._inputs.staging import Staging, Write, unshared
from .._storage.folder import Folder


def _write_if_shared(folder: Folder, marker: str, write: Callable[..., Any], *values: Any) -> Any:
    """Even a worker that joins late leaves nothing where the client could not delete it."""
    if not folder.exists(marker):
        raise unshared(folder)
    return write(*values)


def staging_in(folder: Callable[[], Folder]) -> Staging:
    return Staging(folder, _write_copy)


def _write_copy(folder: Folder, writes: Sequence[Write], **options: Any) -> tuple[Any, ...]:
    """What each of the ``writes`` returns. None begins unless the workers see the folder."""
    run = uuid.uuid4().hex
    folder.write(marker := f"marker-{run}")
    try:
        client: Any = getattr(dask.base.get_scheduler(), "__self__", None)
        answers = (
            client.run(folder.exists, marker, on_error="ignore") if hasattr(client, "run") else {}
        )
        if not all(answers.values()):
            raise unshared(folder)
        tasks = [
            dask.delayed(partial(_write_if_shared, folder, marker, write))(
                *values, dask_key_name=(f"gbdask-copy-{run}", k)
            )
            for k, (write, values) in enumerate(writes)
        ]
        return tuple(dask.compute(*tasks, **options))
    finally:
        folder.delete(marker)
