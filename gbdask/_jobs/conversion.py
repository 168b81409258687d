"""Write any input as a well-chunked Zarr array.

As in a result, successive conversions alternate between the two ways to name a chunk. New chunks
go in beside the old ones, and writing ``zarr.json`` switches to them in one step.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

from .._base.csr import MOST_DENSE_COLUMNS, dense
from .._base.errors import GbdaskError, InputError
from .._base.settings import Progress
from .._inputs.chunked.annotations import FEATURE_NAMES
from .._inputs.input_base import Input
from .._inputs.opening import open_input
from .._inputs.source import reblock, rows_per_block
from .._pipeline.copying import staging_in
from .._storage.arrays import ChunkedArray
from .._storage.folder import Folder
from .._storage.guards import check_apart, check_folder_target
from .._storage.header import METADATA, read_json, write_json
from .._storage.lock import Lock, locked

_ORIGIN = "converted_by_gbdask"
_WORK = ".gbdask-convert"
_CHUNK = re.compile(r"c([./])[0-9]+\1[0-9]+(\.[0-9a-f]{32}\.partial)?")


class Converted(NamedTuple):
    output: str
    rows: int
    columns: int
    dtype: str
    chunk_rows: int


def convert(
    input: Any,
    output: str | os.PathLike[str],
    overwrite: bool = False,
    *,
    storage_options: dict[str, Any] | None = None,
    progress: Progress | None = None,
) -> Converted:
    """Stream the columns in use to ``output``, with their names and with NaN for missing values.

    ``overwrite`` allows an earlier conversion, and nothing else, to be replaced.
    ``progress`` gets the stage, the rows done, and the rows in all or 0 if that is not known.
    """
    opened = open_input(input, storage_options=storage_options).allowing_missing()
    if opened.is_sparse and opened.n_columns > MOST_DENSE_COLUMNS:
        raise InputError(
            f"{opened.what} is sparse, and a conversion is dense, for which the limit is "
            f"{MOST_DENSE_COLUMNS:,} columns. Cluster it as it is, or choose some with --columns."
        )
    folder = Folder(output, storage_options)
    if opened.location is not None:
        check_apart(folder.location, opened.location)
    _check_output(folder, overwrite)
    before = opened.fingerprint()
    with _holding(folder) as lock:
        _check_output(folder, overwrite)
        _delete_unused_chunks(folder)
        separator = "." if _separator(folder) == "/" else "/"
        layout = _write_chunks(opened, folder, separator, progress)
        opened.check_unchanged(before)
        attributes: dict[str, Any] = {_ORIGIN: opened.describe()}
        if opened.feature_names is not None:
            attributes[FEATURE_NAMES] = list(opened.feature_names)
        folder.flush(layout.chunk_names())
        lock.check()
        write_json(folder, METADATA, layout.metadata() | {"attributes": attributes}, durable=True)
    n_rows, n_columns = layout.shape
    return Converted(folder.location, n_rows, n_columns, layout.dtype, layout.chunk_rows)


def _separator(folder: Folder) -> str | None:
    """Return the chunk separator of the finished conversion in this folder, if there is one."""
    metadata: Any = read_json(folder, METADATA)
    with contextlib.suppress(KeyError, TypeError):
        if _ORIGIN in metadata["attributes"]:
            return ChunkedArray.from_metadata("", metadata).separator
    return None


def _check_output(folder: Folder, overwrite: bool) -> None:
    finished = _separator(folder) is not None
    names = folder.names()
    interrupted = _WORK in names and METADATA not in names
    has_link = any(os.path.islink((folder / name).location) for name in names)
    is_other = has_link or bool(names and not finished and not interrupted)
    check_folder_target(folder, "an earlier conversion", is_other, finished and not overwrite)


@contextlib.contextmanager
def _holding(folder: Folder) -> Iterator[Lock]:
    """Lock the output, and afterwards leave nothing in it but a finished conversion."""
    with locked(folder, _WORK) as lock:
        try:
            yield lock
        finally:
            with contextlib.suppress(GbdaskError):  # the next conversion tidies up instead
                lock.check()
                _delete_unused_chunks(folder)
                (folder / _WORK / "input").remove()


def _delete_unused_chunks(folder: Folder) -> None:
    kept = _separator(folder)
    found = filter(None, map(_CHUNK.fullmatch, folder.files()))
    unused = [match[0] for match in found if match[1] != kept or match[2]]
    folder.delete(*unused)
    folder.prune("c", *{name.rpartition("/")[0] for name in unused if "/" in name})


def _write_chunks(
    opened: Input, folder: Folder, separator: str, progress: Progress | None
) -> ChunkedArray:
    blocks = map(dense, opened.blocks(staging_in(lambda: folder / _WORK / "input")))
    first = next(blocks)
    done = chunk_rows = 0
    height = rows_per_block(opened.n_columns * first.itemsize)
    for rows in reblock(itertools.chain([first], blocks), height):
        chunk_rows = chunk_rows or len(rows)
        shape = (done + len(rows), opened.n_columns)
        layout = ChunkedArray("", shape, rows.dtype.name, ("row", "column"), chunk_rows, separator)
        layout.write(folder, done, rows)
        done += len(rows)
        if progress:
            progress("convert", done, opened.n_rows or 0)
    return layout
