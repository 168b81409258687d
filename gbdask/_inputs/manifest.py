"""Which rows of an input were there at an earlier run, as far as a listing can tell."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base.csr import stacked
from .._base.types import Array, Manifest
from .._continuity.stretches import Stretches
from .._storage.file_access import Stamp
from .input_base import Input
from .source import Reader, Source

_UNKNOWN = 0  # the stamp of a file whose change could not be noticed
_PROBED_BYTES = 2**27  # of chunks, to look at an array that has no stamps for them
_PROBES = 3, 256
_PROBE_ROWS = 32
_NONE = Stretches.first(0)


def _number(value: object) -> int:
    digest = hashlib.sha256(repr(value).encode(errors="backslashreplace")).digest()
    return int.from_bytes(digest[:7], "little") + 1


def _of_stamp(stamp: Stamp) -> int:
    return _number(tuple(stamp)) if len(stamp) > 1 else _UNKNOWN


def _array_stamp(input: Input, n_rows: int) -> tuple[int, int]:
    """The rows, of the first so many, that fill chunks with stamps, and a digest of those."""
    rows, fingerprint = input.fingerprint_before(n_rows)
    return rows, _number(fingerprint) if fingerprint else _UNKNOWN


def _of_files(stamps: Mapping[str, Stamp], rows: Mapping[str, int]) -> Manifest:
    entries = [(_number(name), _of_stamp(stamps[name]), rows.get(name, 0)) for name in stamps]
    return Manifest(*np.array(entries, np.int64).T.copy())


def _of_array(input: Input, n_rows: int) -> Manifest:
    return Manifest(
        *np.array([[_number("")], [_array_stamp(input, n_rows)[1]], [n_rows]], np.int64)
    )


def manifest_of(input: Input, source: Source) -> Manifest | None:
    if input.location is None:
        return None
    stamps = input.file_stamps()
    return _of_files(stamps, source.file_rows) if stamps else _of_array(input, source.n_rows)


class Listing(NamedTuple):
    """An input's files, beside the manifest of an earlier run."""

    stamps: dict[str, Stamp]  # empty for a single array or file
    unchanged: dict[str, int]  # the rows of each file that is as it was

    @classmethod
    def of(cls, input: Input, old: Manifest | None) -> Listing:
        stamps = input.file_stamps() or {}
        entries = np.array(old).T.tolist() if old else []
        rows = {(name, stamp): count for name, stamp, count in entries if stamp != _UNKNOWN}
        keys = {name: (_number(name), _of_stamp(stamp)) for name, stamp in stamps.items()}
        return cls(stamps, {name: rows[key] for name, key in keys.items() if key in rows})

    @property
    def changed(self) -> list[str]:
        return [name for name in self.stamps if name not in self.unchanged]


class Comparison(NamedTuple):
    """Stretches of an input by place, with their starts among the rows of an earlier run."""

    manifest: Manifest  # of the input as it is now
    same: Stretches  # by their stamps
    likely: Stretches  # the same, provided that the `probes` are
    probes: Stretches
    doubtful: Stretches  # may or may not be the same


def _starts(manifest: Manifest) -> Array:
    return np.cumsum(manifest.rows) - manifest.rows


def compare_files(
    listing: Listing, file_rows: Mapping[str, int], old: Manifest | None, n_old: int
) -> tuple[Comparison, Stretches]:
    """Given the rows of the changed files. Also gives where those lie, read one after another."""
    new = _of_files(listing.stamps, {**file_rows, **listing.unchanged})
    places, is_same = _starts(new), np.array([name in listing.unchanged for name in listing.stamps])
    lengths = new.rows * ~is_same
    changed = Stretches.of(places, np.cumsum(lengths) - lengths, lengths)
    common = np.intersect1d(new.names, old.names, return_indices=True) if old else None
    if old is None or common is None or not len(common[0]):  # they may all have been renamed
        return Comparison(
            new, _NONE, _NONE, _NONE, Stretches.first(min(n_old, lengths.sum()))
        ), changed
    _, here, there = common
    pairs = np.array(
        [places[here], _starts(old)[there], np.minimum(new.rows[here], old.rows[there])]
    )
    same, doubtful = (Stretches.of(*pairs[:, some]) for some in (is_same[here], ~is_same[here]))
    return Comparison(new, same, _NONE, _NONE, doubtful), changed


def compare_array(input: Input, source: Source, old: Manifest | None, n_old: int) -> Comparison:
    """Zarr has a stamp for each chunk. HDF5 has none, so a longer array is probed."""
    new, common = _of_array(input, source.n_rows), Stretches.first(min(n_old, source.n_rows))
    height = input.chunk_rows()
    if height is None or not 0 < n_old < source.n_rows:
        return Comparison(new, _NONE, _NONE, _NONE, common)
    sealed, stamp = _array_stamp(input, n_old)
    if stamp == _UNKNOWN:
        chunk_bytes = height * source.row_bytes
        count = int(np.clip(_PROBED_BYTES // chunk_bytes, *_PROBES))
        if n_old > count * _PROBE_ROWS:
            places = np.linspace(0, n_old - _PROBE_ROWS, count).astype(np.int64)
            probes = Stretches.of(places, places, np.full(count, _PROBE_ROWS))
            return Comparison(new, _NONE, common, probes, _NONE)
    elif old is not None and old.stamps.tolist() == [stamp]:
        # Metadata can change what all the chunks mean, so some rows are always looked at.
        start = max(0, min(sealed, n_old - _PROBE_ROWS))
        return Comparison(new, _NONE, common, Stretches.of(start, start, n_old - start), _NONE)
    return Comparison(new, _NONE, _NONE, _NONE, common)


@dataclass(frozen=True)
class _GatheredReader:
    stretches: Stretches
    readers: list[Reader]  # one for each

    def read(self, start: int, stop: int) -> Array:
        parts = []
        for place, first, length, reader in zip(*self.stretches, self.readers, strict=True):
            if (low := max(start, place)) < (high := min(stop, place + length)):
                parts.append(reader.read(int(first + low - place), int(first + high - place)))
        return parts[0] if len(parts) == 1 else stacked(parts)


def gathered(source: Source, starts: Array, lengths: Array) -> Source:
    """Some stretches of a source's rows, end to end."""
    stretches = Stretches.of(np.cumsum(lengths) - lengths, starts, lengths)
    if stretches.n_rows == source.n_rows:
        return source

    def reader(start: int, stop: int) -> Reader:
        own = stretches.within(start, stop)
        spans = zip(own.starts.tolist(), (own.starts + own.lengths).tolist(), strict=True)
        return _GatheredReader(own, [source.reader(*span) for span in spans])

    copy = min(source.block_rows, stretches.n_rows) * source.row_bytes
    return replace(
        source,
        n_rows=stretches.n_rows,
        read_overhead=source.read_overhead + copy,
        reader=reader,
        group_stops=(),
        file_rows={},
        weights=source.weights and gathered(source.weights, starts, lengths),
    )
