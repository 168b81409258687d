"""Read a finished result."""

from __future__ import annotations

import contextlib
import os
from dataclasses import fields
from functools import cached_property, partial
from typing import Any

from .._base.errors import InputError
from .._base.types import Array, RunRecord, StageRecord
from .._model import Model
from .._model.outputs import OUTPUTS
from .arrays import ChunkedArray, is_whole_chunk
from .folder import Folder
from .header import METADATA, WORK, header_of, is_complete, read_json, read_root
from .model import Parts
from .row_arrays import RowArrays


def _check_still_there(folder: Folder, result_id: str) -> None:
    root = read_root(folder)
    if root is None or header_of(root).get("id") != result_id:
        raise InputError(
            f"The result {folder.location} was replaced or removed after it was opened. "
            "Open it again."
        )


def _known(record: type, values: dict[str, Any]) -> dict[str, Any]:
    """Leave out the entries that a later version added to the same format."""
    return {field.name: values[field.name] for field in fields(record) if field.name in values}


def read_record(plain: dict[str, Any]) -> RunRecord:
    values = _known(RunRecord, plain)
    stages = values.pop("stages").items()
    records = {name: StageRecord(**_known(StageRecord, stage)) for name, stage in stages}
    return RunRecord(stages=records, **values)


class StoredResult:
    """One finished result. Whatever is read through it belongs to that result, or is an error.

    Attributes
    ----------
    header : dict
        The ``gbdask`` attribute of the root group.
    kind : {"fit", "prediction"}
        A prediction has per-row arrays and no model.
    """

    def __init__(self, folder: Folder, root: dict[str, Any]) -> None:
        self.folder = folder
        self.header = header_of(root)
        self._members = (root.get("consolidated_metadata") or {}).get("metadata", {})
        try:
            self.id: str = self.header["id"]
            self.kind: str = self.header["kind"]
            self.counts: dict[str, Any] = self.header["counts"]
            self.n_rows: int = self.counts["rows"]
            self.provenance: dict[str, Any] = self.header["provenance"]
            self.layouts = {path: self._layout(path) for path in self.header["arrays"]}
        except (KeyError, TypeError) as error:
            raise self._damaged() from error

    def _damaged(self) -> InputError:
        return InputError(
            f"The metadata of the result {self.folder.location} is damaged. "
            "Restore it from a copy, or delete the result and run again."
        )

    def _layout(self, path: str) -> ChunkedArray:
        # Other tools may drop the consolidated copy when they edit the attributes.
        metadata: Any = self._members.get(path) or read_json(self.folder, f"{path}/{METADATA}")
        return ChunkedArray.from_metadata(path, metadata)

    @property
    def names(self) -> dict[int, str]:
        """That the user gave to clusters, by id."""
        return dict(self.header.get("names", ()))

    @property
    def rows(self) -> RowArrays:
        """The per-row arrays."""
        names = tuple(name for name, output in OUTPUTS.items() if output.path in self.layouts)
        layout = self.layouts["ball_ids"]
        check = partial(_check_still_there, self.folder, self.id)
        return RowArrays(
            self.folder, self.n_rows, layout.chunk_rows, names, layout.separator, check
        )

    @property
    def record(self) -> RunRecord:
        """What the run cost."""
        return read_record(self.header["record"])

    def _check_has_model(self) -> None:
        if self.kind != "fit":
            raise InputError(
                f"{self.folder.location} holds predicted labels and no model. "
                "Give the result that they were predicted from."
            )

    @property
    def parts(self) -> Parts:
        """Reads parts of the model without the tree, which is several times larger."""
        self._check_has_model()
        return Parts(self.header, self.read)

    @cached_property
    def model(self) -> Model:
        """The model, read on first use."""
        self._check_has_model()
        try:
            return Parts(self.header, self._read).model()
        except (KeyError, TypeError) as error:
            raise self._damaged() from error
        finally:
            _check_still_there(self.folder, self.id)

    def _read(self, path: str) -> Array:
        layout = self.layouts[path]
        return layout.read(self.folder, 0, layout.shape[0])

    def read(self, path: str) -> Array:
        """Read one array of the model, such as ``balls/sizes``, without the rest."""
        try:
            return self._read(path)
        finally:
            _check_still_there(self.folder, self.id)

    def is_whole(self) -> bool:
        """Whether every chunk is there, and as long as its own first bytes say."""
        keys = [key for layout in self.layouts.values() for key in layout.chunk_names()]
        return all(
            self.folder.map(partial(is_whole_chunk, self.folder, self.folder.listing()), keys)
        )


def finished_result(folder: Folder) -> StoredResult | None:
    """The finished result in ``folder``, unless there is none or its metadata is damaged."""
    root = read_root(folder)
    with contextlib.suppress(InputError):
        return StoredResult(folder, root) if root and is_complete(root) else None
    return None


def open_stored(
    location: str | os.PathLike[str], storage_options: dict[str, Any] | None = None
) -> StoredResult:
    """Open a finished result, reading one file."""
    folder = Folder(location, storage_options)
    root = read_root(folder)
    if root is not None and is_complete(root):
        return StoredResult(folder, root)
    if root is not None or folder.names() == [WORK]:
        raise InputError(
            f"The result {folder.location} is unfinished: its run is still going, or was "
            "stopped. Wait for it, or repeat its command to resume it."
        )
    if not folder.exists():
        raise InputError(f"There is no result at {folder.location}. Check the path.")
    raise InputError(f"{folder.location} is not a gbdask result. Give the OUTPUT of `gbdask run`.")
