"""Which cluster continues which, and what changed, from a table of where the old rows went."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._base.types import SKIPPED, Array, History

_SUBSTANTIAL = 0.25
_RUNS_KEPT = 30

Sizes = dict[int, int]
"""The rows of each cluster, by its label."""


class Flows(NamedTuple):
    """A contingency table: so many ``rows`` had the label ``old`` and now have ``new``."""

    old: Array
    new: Array
    rows: Array  # float64, since they may be estimated

    @classmethod
    def of(cls, old: Array, new: Array, rows: Array) -> Flows:
        """Add up equal pairs."""
        width = int(new.max(initial=0)) + 2
        keys = (old.astype(np.int64) + 1) * width + new + 1
        pairs, places = np.unique(keys, return_inverse=True)
        return cls(pairs // width - 1, pairs % width - 1, np.bincount(places, rows, len(pairs)))

    def merge(self, other: Flows) -> Flows:
        return Flows.of(*map(np.concatenate, zip(self, other, strict=True)))

    def where(self, chosen: Array) -> Flows:
        return Flows(*(column[chosen] for column in self))


def sizes_by_label(labels: Array, sizes: Array) -> Sizes:
    ids, members = np.unique(labels, return_inverse=True)
    return dict(zip(ids.tolist(), np.bincount(members, sizes).astype(int).tolist(), strict=True))


def substantial(old: Array, new: Array, rows: Array) -> Array:
    """The flows that hold a quarter of the smaller of their two clusters."""
    smaller = np.minimum(np.bincount(old, rows)[old], np.bincount(new, rows)[new])
    return np.asarray(rows >= _SUBSTANTIAL * smaller)


def mostly_new(old_rows: Array, all_rows: Array) -> Array:
    """The clusters in which old rows have under a quarter of the share that they have in all."""
    return np.asarray(old_rows * all_rows.sum() < _SUBSTANTIAL * all_rows * old_rows.sum())


def lineage(flows: Flows, sizes: Array) -> Flows:
    """The flows that make one cluster descend from another, the largest first.

    ``sizes`` has the rows of the new clusters, which count from 0. One that is mostly new rows
    descends only from a cluster that it has taken most of.
    """
    flows = flows.where((flows.old != SKIPPED) & (flows.new != SKIPPED) & (flows.rows > 0))
    is_new = mostly_new(np.bincount(flows.new, flows.rows, len(sizes)), sizes)[flows.new]
    takes_most = 2 * flows.rows > np.bincount(flows.old, flows.rows)[flows.old]
    flows = flows.where(substantial(*flows) & (takes_most | ~is_new))
    return flows.where(np.argsort(-flows.rows, kind="stable"))


def carry_ids(pairs: Iterable[tuple[int, int]], count: int, next_id: int) -> Array:
    """An id for each of ``count`` new clusters. Of the (old, new) ``pairs``, earlier ones win."""
    ids, taken = np.full(count, -1), set()
    for old, new in pairs:
        if ids[new] < 0 and old not in taken:
            ids[new] = old
            taken.add(old)
    ids[ids < 0] = next_id + np.arange(np.count_nonzero(ids < 0))
    return ids


def _entries(sizes: Iterable[tuple[int, float]]) -> list[dict[str, int]]:
    return [{"id": label, "rows": round(rows)} for label, rows in sizes]


def _branches(stems: Array, ends: Array, rows: Array, key: str) -> list[dict[str, Any]]:
    found = defaultdict(list)
    for stem, *end in zip(stems.tolist(), ends.tolist(), rows.tolist(), strict=True):
        found[stem].append(tuple(end))
    return [{"id": s, key: _entries(found[s])} for s in sorted(found) if len(found[s]) > 1]


def describe(
    before: Sizes, after: Sizes, shifts: dict[int, float], descent: Flows | None = None
) -> dict[str, Any]:
    """The changes among the clusters. ``descent`` is a `lineage`, in the final ids."""
    before, after = ({k: rows for k, rows in sizes.items() if rows} for sizes in (before, after))
    old, new, rows = descent or Flows(*np.empty((3, 0), int))
    ancestors, heirs = {*after, *old.tolist()}, {*before, *new.tolist()}
    return {
        "kept": len(before.keys() & after.keys()),
        "appeared": _entries(item for item in after.items() if item[0] not in heirs),
        "vanished": _entries(item for item in before.items() if item[0] not in ancestors),
        "split": _branches(old, new, rows, "into"),
        "merged": _branches(new, old, rows, "from"),
        "moved": [
            {"id": k, "rows": after[k], "rows_before": before[k], "shift": round(shift, 3)}
            for k, shift in sorted(shifts.items())
            if k in before and k in after
        ],
    }


def with_run(history: History | None, before: Sizes, after: Sizes) -> History:
    """Add a run. A chain with no history yet begins with the sizes ``before``."""
    runs = [before]
    if history is not None:
        ids = history.ids.tolist()
        runs = [dict(zip(ids, sizes, strict=True)) for sizes in history.sizes.tolist()]
    runs = [*runs, after][-_RUNS_KEPT:]
    ids = sorted({label for run in runs for label, rows in run.items() if rows})
    sizes = [[run.get(label, 0) for label in ids] for run in runs]
    return History(np.array(ids, np.int32), np.array(sizes, np.int64))
