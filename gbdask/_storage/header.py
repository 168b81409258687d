"""The root ``zarr.json`` of a result: one file that decides what a reader sees."""

from __future__ import annotations

import json
from typing import Any

from .._base.errors import InputError
from .folder import Folder

FORMAT = 3
"""The version of the layout. It rises when older readers would misread a result."""

METADATA = "zarr.json"
ATTRIBUTE = "gbdask"
WORK = ".gbdask"
"""The folder inside an output that holds the lock and the unfinished work of a run."""


def group_metadata(
    attributes: dict[str, Any], members: dict[str, Any] | None = None
) -> dict[str, Any]:
    """The ``zarr.json`` of a group, with its members' metadata consolidated if they are given."""
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if members is not None:
        consolidated = {"kind": "inline", "must_understand": False, "metadata": members}
        metadata["consolidated_metadata"] = consolidated
    return metadata


def write_json(folder: Folder, name: str, document: dict[str, Any], durable: bool = False) -> None:
    text = json.dumps(document, allow_nan=False, default=lambda number: number.item())
    folder.write(name, text.encode(), durable=durable)


def read_json(folder: Folder, name: str) -> dict[str, Any] | None:
    """Return a JSON object, or None if the file is absent or holds something else."""
    try:
        document = json.loads(folder.read(name))
    except (FileNotFoundError, json.JSONDecodeError, UnicodeError):
        return None
    return document if isinstance(document, dict) else None


def read_root(folder: Folder) -> dict[str, Any] | None:
    """Return the root metadata if gbdask wrote it, else None. Refuses a newer format."""
    root: Any = read_json(folder, METADATA)
    try:
        newer = header_of(root)["format"] > FORMAT
    except (KeyError, TypeError):
        return None
    if newer:
        raise InputError(
            f"{folder.location} is a result in format {header_of(root)['format']}, but this "
            f"version of gbdask knows formats up to {FORMAT}. Upgrade gbdask to use it."
        )
    return dict(root)


def header_of(root: dict[str, Any]) -> dict[str, Any]:
    """The attribute in which gbdask describes the result."""
    header: dict[str, Any] = root["attributes"][ATTRIBUTE]
    return header


def is_complete(root: dict[str, Any] | None) -> bool:
    return root is not None and header_of(root).get("state") == "complete"
