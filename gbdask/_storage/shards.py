"""The files that a pattern picks: ``part-*.npy``, ``**/*.csv`` or ``{b,a}.parquet``."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import PurePosixPath
from typing import IO, Any

from fsspec.utils import glob_translate

from .._base.errors import InputError, ParameterError
from .._base.text import printable
from .._base.types import Array
from .file_access import Files, Stamp, join
from .folder import Folder

_MAGIC = re.compile(r"[*?\[{]")
_ESCAPED = re.compile(r"\[([*?\[{},])\]")
_BRACES = re.compile(r"((?:\[.\]|[^{])*)\{((?:\[.\]|[^{}])*)\}(.*)", re.S)


def natural(name: str) -> tuple[list[Any], str]:
    """The key by which part-2 sorts before part-10."""
    return [int(x) if i % 2 else x for i, x in enumerate(re.split("([0-9]+)", name))], name


def _slashed(location: str) -> str:
    """Windows takes either slash, and patterns are written with this one."""
    return location if "://" in location else location.replace(os.sep, "/")


def is_pattern(place: Folder) -> bool:
    """A file that really has such a name comes first. A web server cannot be searched."""
    location = place.location
    if not _MAGIC.search(location) or (location.startswith("http") and "{" not in location):
        return False
    try:
        return not place.exists()
    except InputError:  # it is too long for a name, or we may not ask
        return True


def pattern_of(locations: Sequence[str]) -> str:
    """One pattern for these absolute paths or URLs, in their order."""
    locations = list(map(_slashed, locations))
    levels = zip(*(location.split("/")[:-1] for location in locations), strict=False)
    root = "/".join(parts[0] for parts in takewhile(lambda parts: len(set(parts)) == 1, levels))
    is_apart = not root and not all(location.startswith("/") for location in locations)
    if is_apart or (any("://" in location for location in locations) and "://" not in root):
        raise ParameterError("The files of one input must be on one disk, or in one bucket.")
    names = [location[len(root) + 1 :] for location in locations]
    return root + "/{" + ",".join(re.sub(r"[*?\[{},]", r"[\g<0>]", name) for name in names) + "}"


def _alternatives(pattern: str) -> Iterator[str]:
    if (match := _BRACES.fullmatch(pattern)) is None:
        yield pattern
        return
    for choice in re.findall(r"(?:\[.\]|[^,])+", match[2], re.S):
        yield from (match[1] + choice + rest for rest in _alternatives(match[3]))


def covers(pattern: str, location: str) -> bool:
    """Whether a pattern would pick a place, or a folder above it. Neither has to exist."""
    pattern, location = _slashed(pattern), _slashed(location)
    places = [str(place) for place in (PurePosixPath(location), *PurePosixPath(location).parents)]
    forms = (glob_translate(str(PurePosixPath(one))) for one in _alternatives(pattern))
    return any(re.match(form, place) for form in forms for place in places)


class Shards(Files):
    """Names sort, by `natural`, in the order of reading: a number is put in front if need be."""

    def __init__(self, pattern: Folder) -> None:
        self._location, self.concurrency = pattern.location, pattern.concurrency
        parts = _slashed(pattern.location).split("/")
        depth = 1 if pattern.is_local else 3  # past the scheme and the bucket
        while depth < len(parts) - 1 and (
            not _MAGIC.search(parts[depth]) or pattern.at("/".join(parts[: depth + 1])).exists()
        ):
            depth += 1
        self.root = pattern.at("/".join(parts[:depth]) + "/")  # for "C:" alone is no root
        self._depth = depth
        names = list(self._search())
        if not names:
            raise InputError(f"No file matches {self.path()}. Check the pattern.")
        self._is_numbered = names != sorted(names, key=natural)

    @property
    def location(self) -> str:
        return self._location

    def _search(self) -> dict[str, Stamp]:
        found: dict[str, Stamp] = {}
        patterns = _alternatives(_slashed(self._location).split("/", self._depth)[-1])
        for matches in self.map(self._matches, patterns):
            for name in sorted(matches, key=natural):
                if name in found:
                    raise ParameterError(f"{self.root.path(name)} is given twice; give it once.")
                found[name] = matches[name]
        return found

    def _matches(self, pattern: str) -> dict[str, Stamp]:
        if _MAGIC.search(_ESCAPED.sub("", pattern)):
            return self.root.glob(pattern)
        name = _ESCAPED.sub(r"\1", pattern)
        stamp = self.root.stamp(name)
        if not (found := {name: stamp} if stamp else self.root.listing(name)):
            raise InputError(f"The input {self.root.path(name)} does not exist. Check the path.")
        return found

    def stored_name(self, name: str) -> str:
        return name.partition("/")[2] if self._is_numbered else name

    def path(self, name: str = "") -> str:
        return self.root.path(self.stored_name(name)) if name else printable(self._location, 200)

    def _list(self, folder: str) -> dict[str, Stamp]:
        return {
            join(str(number) * self._is_numbered, name): stamp
            for number, (name, stamp) in enumerate(self._search().items())
        }

    def _read(self, name: str, start: int, stop: int | None) -> bytes:
        return self.root.read(self.stored_name(name), start, stop)

    def read_array(self, name: str, start: int = 0, stop: int | None = None) -> Array:
        return self.root.read_array(self.stored_name(name), start, stop)

    def _stamp(self, name: str) -> Stamp | None:
        return self.root.stamp(self.stored_name(name)) if name else None

    def _open(self, name: str) -> IO[bytes]:
        return self.root.open(self.stored_name(name))
