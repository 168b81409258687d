"""Replace a result in one step, on any store that can replace one file in one step.

Zarr names a chunk ``c/0`` or ``c.0``, as the array's metadata says. Successive results alternate
between the two, so the new chunks go in beside the old ones unseen. Writing the root
``zarr.json``, which holds the metadata of every array, then switches them all at once.
"""

from __future__ import annotations

import re
import uuid
from collections.abc import Callable, Collection
from dataclasses import asdict, dataclass, field, replace
from pathlib import PurePosixPath
from typing import Any

from .._base.errors import LostWorkError
from .._base.types import Array, RunRecord
from .._model import Model
from .._model.outputs import OUTPUTS
from .arrays import ChunkedArray
from .folder import PARTIAL, Folder
from .header import (
    ATTRIBUTE,
    FORMAT,
    METADATA,
    group_metadata,
    header_of,
    is_complete,
    read_json,
    read_root,
    write_json,
)
from .model import DIMENSIONS, model_arrays, model_attributes
from .row_arrays import RowArrays
from .stored import StoredResult, finished_result

_SEPARATORS = "/."
_CHUNK_BYTES = 2**24

ARRAYS = (*(output.path for output in OUTPUTS.values() if output.path), *DIMENSIONS)
GROUPS = tuple(sorted({path.partition("/")[0] for path in ARRAYS if "/" in path}))
_OURS = re.compile(
    rf"(({'|'.join(ARRAYS)})/(c([./]\d+)+|zarr\.json)|({'|'.join(GROUPS)})/zarr\.json|zarr\.json)"
    rf"(\.[0-9a-f]{{32}}{re.escape(PARTIAL)})?"
)


@dataclass
class Draft:
    """A result that is ready but not yet visible."""

    rows: RowArrays  # already written, somewhere in the same store
    model: Model | None  # None for a prediction
    record: RunRecord
    provenance: dict[str, Any]
    attributes: dict[str, Any] = field(default_factory=dict)  # a prediction's counts and parameters
    n_same_chunks: int = 0  # the first of each per-row array, which are those of the old result
    same_arrays: Collection[str] = ()  # the paths of the model's arrays that are, likewise


def mark_unfinished(folder: Folder) -> None:
    header = {"format": FORMAT, "state": "unfinished"}
    write_json(folder, METADATA, group_metadata({ATTRIBUTE: header}, {}))


def commit(folder: Folder, draft: Draft, last_check: Callable[[], None]) -> StoredResult:
    """Make ``draft`` the result in ``folder``. Needs the lock; `settle` comes next."""
    old = read_root(folder)
    generation = header_of(old)["generation"] + 1 if old and is_complete(old) else 0
    separator = _SEPARATORS[generation % 2]
    settle(folder, current := finished_result(folder))
    layouts = _place_rows(folder, draft, current, separator)
    arrays = model_arrays(draft.model) if draft.model else {}

    def place(path: str) -> ChunkedArray:
        if current is None or path not in draft.same_arrays or path not in current.layouts:
            return _place_array(folder, path, arrays[path], separator)
        layout = replace(same := current.layouts[path], separator=separator)
        folder.copy_from(folder, dict(zip(same.chunk_names(), layout.chunk_names(), strict=True)))
        return layout

    layouts += folder.map(place, arrays)
    if generation:  # the old result is about to be deleted
        folder.flush(key for layout in layouts for key in layout.chunk_names())

    attributes = (old["attributes"] if old else {}) | {
        ATTRIBUTE: _header(draft, layouts, generation)
    }
    root = group_metadata(attributes, _members(layouts, consolidated=True))
    last_check()
    write_json(folder, METADATA, root, durable=generation > 0)
    return StoredResult(folder, root)


def _place_rows(
    folder: Folder, draft: Draft, current: StoredResult | None, separator: str
) -> list[ChunkedArray]:
    """Copy the chunks in. Workers never write here, so a stray task cannot touch a result."""
    rows, n_same = draft.rows, draft.n_same_chunks
    drafts = [rows.layout(name) for name in rows.names]
    layouts = [replace(layout, separator=separator) for layout in drafts]
    names: dict[str, str] = {}
    same: dict[str, str] = {}
    for before, after in zip(drafts, layouts, strict=True):
        targets = after.chunk_names()
        names.update(zip(before.chunk_names()[n_same:], targets[n_same:], strict=True))
        if n_same:
            assert current is not None
            same.update(
                zip(current.layouts[after.path].chunk_names(), targets[:n_same], strict=False)
            )
    if absent := names.keys() - set(rows.folder.files()):
        raise LostWorkError(
            f"Chunk {min(absent)} never arrived in {rows.folder.location}. "
            "Check that the workers and the client see the same output, and run again."
        )
    folder.copy_from(rows.folder, names)
    folder.copy_from(folder, same)
    return layouts


def _place_array(folder: Folder, path: str, values: Array, separator: str) -> ChunkedArray:
    chunks = max(1, -(-values.nbytes // _CHUNK_BYTES))
    chunk_rows = max(1, -(-len(values) // chunks))
    layout = ChunkedArray(
        path, values.shape, values.dtype.name, DIMENSIONS[path], chunk_rows, separator
    )
    layout.write(folder, 0, values)
    return layout


def _header(draft: Draft, layouts: list[ChunkedArray], generation: int) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "state": "complete",
        "kind": "fit" if draft.model else "prediction",
        "id": uuid.uuid4().hex,
        "generation": generation,
        "arrays": [layout.path for layout in layouts],
        **(model_attributes(draft.model) if draft.model else draft.attributes),
        "record": asdict(draft.record),
        "provenance": draft.provenance,
    }


def _members(layouts: list[ChunkedArray], consolidated: bool) -> dict[str, Any]:
    """The metadata of every group and array below the root."""
    groups = sorted({layout.path.rpartition("/")[0] for layout in layouts} - {""})
    members = {group: group_metadata({}, {} if consolidated else None) for group in groups}
    members |= {layout.path: layout.metadata() for layout in layouts}
    return dict(sorted(members.items()))  # zarr loses members unless each group's are adjacent


def _own_files(folder: Folder) -> list[str]:
    """The files that some result of this format could have written, apart from the root."""
    return [name for name in folder.files() if _OURS.fullmatch(name) and name != METADATA]


def _is_in_line(folder: Folder, name: str, metadata: dict[str, Any]) -> bool:
    found = read_json(folder, name) or {}
    return all(found.get(key) == metadata[key] for key in metadata.keys() - {"attributes"})


def settle(folder: Folder, result: StoredResult | None) -> None:
    """Bring the other files in line with the root, and delete those of any other result.

    All old metadata goes before any new arrives, so that a reader which ignores the consolidated
    copy never finds some of each.
    """
    layouts = list(result.layouts.values()) if result else []
    members = _members(layouts, consolidated=False)
    documents = {f"{path}/{METADATA}": metadata for path, metadata in members.items()}
    keep = {name for layout in layouts for name in layout.chunk_names()}
    present = set(_own_files(folder))
    keep |= {name for name in present & {*documents} if _is_in_line(folder, name, documents[name])}
    stale = sorted(present - keep)
    if stale and result:
        folder.flush([METADATA])
    folder.delete(*(name for name in stale if name.endswith(METADATA)))
    folder.delete(*(name for name in stale if not name.endswith(METADATA)))
    missing = sorted(documents.keys() - keep)
    folder.map(lambda name: write_json(folder, name, documents[name]), missing)
    folder.prune(*{str(parent) for name in stale for parent in PurePosixPath(name).parents[:-1]})
