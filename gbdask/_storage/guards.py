"""Refuse a destination whose use could harm something that is not ours."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path

from .._base.errors import InputError, OutputError, ParameterError
from .folder import Folder
from .header import WORK, is_complete, read_root
from .publish import ARRAYS, GROUPS
from .shards import Shards, covers, is_pattern
from .stored import StoredResult

_SAME_PROTOCOL = {"s3a": "s3", "gcs": "gs", "az": "abfs"}


def _identity(path: Path) -> tuple[int, int] | Path:
    """The same for all names of a file: through links, mounts and differences of case."""
    try:
        status = path.stat()
    except OSError:
        return path
    return (status.st_dev, status.st_ino) if status.st_ino else path


def _lineage(location: str) -> list[object]:
    """The identities of a place and of the folders above it, from the place upwards."""
    folder = Folder(location.rpartition("::")[2] if "://" in location else location)
    if folder.is_local:
        path = Path(os.path.realpath(folder.location))
        return [_identity(step) for step in (path, *path.parents)]
    protocol, _, rest = folder.location.partition("://")
    parts = [_SAME_PROTOCOL.get(protocol, protocol), *filter(None, rest.split("/"))]
    return [tuple(parts[:length]) for length in range(len(parts), 1, -1)] or [protocol]


def is_same_place(first: str, second: str) -> bool:
    return _lineage(first)[0] == _lineage(second)[0]


def lies_within(inner: str, outer: str) -> bool:
    return _lineage(outer)[0] in _lineage(inner)


def _matches(place: Folder, pattern: Folder) -> bool:
    """Whether a pattern would pick a place, or picks a file that is the same through a link."""
    if covers(pattern.location, place.location):
        return True
    if not (place.is_local and pattern.is_local and is_pattern(pattern)):
        return False
    if covers(os.path.realpath(pattern.location), os.path.realpath(place.location)):
        return True
    if not place.is_file():
        return False
    with contextlib.suppress(InputError):  # the shards may be gone
        shards, own = Shards(pattern), _identity(Path(place.location))
        return any(_identity(Path(shards.path(name))) == own for name in shards.listing() or ())
    return False


def check_apart(output: str, other: str, role: str = "the input") -> None:
    """Refuse an output that is ``other``, contains it, lies inside it or links to it."""
    if is_same_place(output, other):
        relation = "is"
    elif lies_within(output, other):
        relation = "lies inside"
    elif lies_within(other, output):
        relation = "contains"
    elif _matches(Folder(output), Folder(other)):
        relation = "matches the pattern of"
    else:
        return
    raise OutputError(
        f"The output {Folder(output).location} {relation} {role}, {Folder(other).location}. "
        "Choose an output apart from it."
    )


def check_beside(result: StoredResult, output: str, moved_input: str | None = None) -> None:
    """Refuse an output that would harm a result or its input."""
    check_apart(output, result.folder.location, "the result")
    for location in filter(None, (result.provenance["input"]["location"], moved_input)):
        check_apart(output, location)


def _needs_overwrite(target: Folder) -> OutputError:
    return OutputError(f"{target.location} exists. Give --overwrite to replace it.")


def check_folder_target(target: Folder, ours: str, is_other: bool, is_kept: bool = False) -> None:
    """Refuse a file, a folder with other things than ``ours``, or ours if it is to be kept."""
    if is_other or target.is_file():
        raise OutputError(
            f"{target.location} exists and is not {ours}, so it is never replaced, "
            "even with --overwrite. Choose another output."
        )
    if is_kept:
        raise _needs_overwrite(target)


def check_replaceable(folder: Folder) -> bool:
    """Refuse anything but nothing, an empty folder or a result. True for a finished result."""
    try:
        root = read_root(folder)
        names = folder.names()
    except InputError as error:
        raise OutputError(str(error)) from error
    if not names:
        folder.check_bucket()
    if root is None:
        check_folder_target(folder, "a gbdask result", bool(set(names) - {WORK}))
    for name in (WORK, *GROUPS, *ARRAYS) if folder.is_local else ():
        if os.path.islink((folder / name).location):
            raise OutputError(
                f"{(folder / name).location} is a link, and writing there would change what it "
                "points to. Remove the link or choose another output."
            )
    return is_complete(root)


def check_file_target(target: Folder, endings: tuple[str, ...], overwrite: bool) -> str:
    """Refuse a single file that may not be written. Returns the ending of its name."""
    ending = next((end for end in endings if target.location.lower().endswith(end)), None)
    if ending is None:
        raise ParameterError(f"The name {target.location} must end in one of {', '.join(endings)}.")
    if target.exists() and not target.is_file():
        raise OutputError(f"{target.location} is a folder. Choose another name.")
    if target.exists() and not overwrite:
        raise _needs_overwrite(target)
    return ending
