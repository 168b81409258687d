"""The files of a folder that make up one table, and the keys in their paths."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from urllib.parse import unquote

from ..._base.errors import InputError
from ..._base.text import listed
from ..._storage.file_access import Files
from ..._storage.folder import Folder
from ..._storage.shards import Shards, natural

_PARQUET = re.compile(r".*\.(parquet|parq|pq)", re.IGNORECASE)
_PACKED = r"(\.(gz|bz2|xz|zstd?))?"
_CSV = re.compile(r".*\.(csv|tsv|tab|psv)" + _PACKED, re.IGNORECASE)
_OTHER_TEXT = re.compile(r"(.*\.(txt|dat|data)|(.*/)?[^.]*)" + _PACKED, re.IGNORECASE)
_OTHER_TABLES = [
    re.compile(rf"(?!(.*/)?(cache-[0-9a-f]{{16}}|~\$)).*\.({endings}){_PACKED}", re.IGNORECASE)
    for endings in (
        "arrows?|feather|ipc",
        "orc",
        "jsonl|ndjson",
        "xlsx",
        "(lib)?svm(light)?",
        "vec",
        "json",
        "npy",
    )
]  # without the caches of Hugging Face data sets, and Excel's locks
_NOTES = re.compile(
    r"(.*/)?((readme|licen[cs]e|thumbs\.db)[^/]*|(dataset_info|state)\.json)|.*\.(md|crc)", re.I
)
_TABLE_LOGS = {"_delta_log": "Delta", ".hoodie": "Hudi"}
_ICEBERG_LOG = re.compile(r"(v[0-9]+|[0-9]+-[-0-9a-f]+)(\.gz)?\.metadata\.json(\.gz)?")
_TABLE_FILES = {
    re.compile(r".*\.metadata\.json"): "Iceberg",
    re.compile(r".*_[0-9]+-[0-9]+-[0-9]+_[0-9]{14,17}\.parquet"): "Hudi",
}
_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"


def _is_hidden(name: str) -> bool:
    return any(part[:1] in "._" and part != ".." and "=" not in part for part in name.split("/"))


def visible_names(names: Iterable[str]) -> list[str]:
    """Sorted so that part.2 comes before part.10."""
    return sorted((name for name in names if not _is_hidden(name)), key=natural)


def is_parquet(files: Files, name: str) -> bool:
    magic = files.read(name, 0, 5)
    return magic.startswith(b"PAR1") and not magic[4:].decode("latin-1").isprintable()


def parquet_names(files: Files, names: Iterable[str]) -> list[str]:
    names = visible_names(names)
    unclear = [name for name in names if not _PARQUET.fullmatch(name)]
    found = files.map(lambda name: is_parquet(files, name), unclear)
    others = {name for name, is_one in zip(unclear, found, strict=True) if not is_one}
    return [name for name in names if name not in others]


def table_names(names: Iterable[str]) -> list[str]:
    """The files of the first kind that there is, other than Parquet."""
    names = [name for name in visible_names(names) if not _NOTES.fullmatch(name)]
    kinds = (list(filter(kind.fullmatch, names)) for kind in (_CSV, _OTHER_TEXT, *_OTHER_TABLES))
    return next(filter(None, kinds), [])


def refuse_versioned_table(files: Files, names: Sequence[str]) -> None:
    """Refuse files among which, or above which, a log says that some rows no longer count."""
    root, stored = files, list(names)
    if isinstance(files, Shards):  # a pattern does not pick a log, wherever that lies
        root, stored = files.root, list(map(files.stored_name, names))
    for name in stored:
        kinds = [_TABLE_LOGS.get(part) for part in name.split("/")[:-1]]
        kinds += [kind for form, kind in _TABLE_FILES.items() if form.fullmatch(name)]
        for kind in filter(None, kinds):
            raise _versioned(files, kind, root.path(name))
    if not isinstance(root, Folder):
        return
    below = {name.rpartition("/")[0] for name in stored} if root is not files else ()
    places = {place for folder in {"", *below} for place in _table_roots(root / folder)}
    for found in root.map(lambda place: _log_at(root.at(place[0]), place[1]), sorted(places)):
        if found:
            raise _versioned(files, *found)


def _table_roots(folder: Folder) -> Iterator[tuple[str, bool]]:
    """Where a log of this folder's files may lie, and whether it would be Iceberg's."""
    is_partition = True
    while True:
        if is_partition and "=" not in folder.name:
            yield folder.location, False
            is_partition = False
        if (above := folder.parent) is None:
            return
        if folder.name == "data":
            yield above.location, True
        folder = above


def _log_at(folder: Folder, is_iceberg: bool) -> tuple[str, str] | None:
    """The table format whose log is in this folder, and a file that shows it."""
    with suppress(InputError):  # we may not be allowed to look above the input
        if is_iceberg:
            logs = filter(_ICEBERG_LOG.fullmatch, (folder / "metadata").names())
            return next((("Iceberg", folder.path(f"metadata/{log}")) for log in logs), None)
        logs = filter(folder.exists, _TABLE_LOGS)
        return next(((_TABLE_LOGS[log], folder.path(log)) for log in logs), None)
    return None


def _versioned(files: Files, kind: str, sign: str) -> InputError:
    return InputError(
        f"{files.path()} holds files of a table in {kind} format, as {sign} shows, and those may "
        "have deleted or superseded rows. Export the table to plain Parquet, or read it with its "
        "own library and pass the frame or the dataset."
    )


def announce(files: Files, names: Sequence[str], chosen: Sequence[str], form: str) -> None:
    """Say which files are read, and warn of those that may hold rows but are not."""
    keys = partition_keys(chosen)
    note = f" Partition keys serve only as ids: {listed(map(repr, keys))}." if keys else ""
    logging.getLogger("gbdask").info(
        "Reading %d %s files, from %r to %r.%s", len(chosen), form, chosen[0], chosen[-1], note
    )

    def may_hold_rows(name: str) -> bool:
        folder, _, last = name.rpartition("/")
        if not _is_hidden(name):
            return not _NOTES.fullmatch(name)
        is_table = _PARQUET.fullmatch(last) or _CSV.fullmatch(last)
        return bool(is_table) and last[0] == "_" and not (folder and _is_hidden(folder))

    if skipped := sorted(filter(may_hold_rows, set(names).difference(chosen))):
        warnings.warn(
            f"Of {files.path()}, only the {len(chosen):,} {form} file(s) are read, and not "
            f"{listed(map(repr, skipped), 5)}. If those hold rows too, give them the same format "
            "and a name that does not start with _; otherwise give a pattern that leaves them out.",
            stacklevel=2,
        )


def _keys_in(name: str) -> dict[str, str]:
    pairs = (folder.partition("=") for folder in name.split("/")[:-1])
    return {unquote(key): unquote(value) for key, sign, value in pairs if key and sign}


def partition_keys(names: Iterable[str]) -> list[str]:
    """The keys in folder names such as year=2024."""
    return list(dict.fromkeys(key for name in names for key in _keys_in(name)))


def partition_values(names: Sequence[str], key: str) -> dict[str, int | str | None]:
    """A key's value for each file: integers, if they all are and lose no zero by it."""
    found = {name: _keys_in(name).get(key, _NULL_KEY) for name in names}
    known = {name: value for name, value in found.items() if value != _NULL_KEY}
    are_integers = all(re.fullmatch("0|-?[1-9][0-9]{0,17}", value) for value in known.values())
    typed = {name: int(value) if are_integers else value for name, value in known.items()}
    return {name: typed.get(name) for name in names}
