"""The facts of a stored result, in words. The command line and the pages both show these.

This module imports nothing heavy, so that ``--help`` can load it.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._base.text import counted, listed, no_structure, printable

if TYPE_CHECKING:
    from .._storage.stored import StoredResult

_LISTED = 8
_PARTS = 4
_UNSURE = 0.6  # stability; Hennig's rule of thumb for a cluster that is not to be trusted
_UNREMARKABLE = {"metric": "euclidean", "noise": False, "random_state": 0, "missing": "error"}


def headline(result: StoredResult) -> str:
    counts = result.counts
    size = f"{counted(counts['rows'], 'row')} of {counted(counts['columns'], 'column')}"
    if result.kind != "fit":
        return f"predicted labels for {size}, {counts['outside']:,} outside every ball"
    size += f", {counted(counts['balls'], 'ball')}"
    return f"{size}, {counted(counts['clusters'], 'cluster')}" if counts["clusters"] else size


def cluster_sizes(result: StoredResult) -> dict[int, int]:
    """By label, ascending. Noise is left out."""
    if not result.counts.get("clusters"):
        return {}
    rows: Counter[int] = Counter()
    sizes = result.read("balls/sizes")
    if "noise" in result.counts:
        sizes = sizes - result.read("balls/noise_rows")
    for label, size in zip(result.read("balls/labels").tolist(), sizes.tolist(), strict=True):
        rows[label] += size
    return dict(sorted(rows.items()))


def _stored(result: StoredResult, path: str) -> list[Any] | None:
    return result.read(path).tolist() if path in result.layouts else None


def levels(result: StoredResult) -> list[int] | None:
    return _stored(result, "hierarchy/levels")


def alike_counts(result: StoredResult) -> list[int]:
    """Those that score about as well as the automatic one."""
    return _stored(result, "hierarchy/alike") or []


def stabilities(result: StoredResult) -> dict[int, float]:
    """By label, ascending. Empty if they are not known."""
    values = _stored(result, "membership/stability")
    if values is None or math.isnan(values[0]):
        return {}
    return dict(
        sorted(dict(zip(result.read("balls/labels").tolist(), values, strict=True)).items())
    )


def doubts(result: StoredResult) -> list[str]:
    """What another sample of the same rows might well change."""
    found, asked = [], result.header["parameters"].get("clusters")
    alike = [count for count in alike_counts(result) if count != result.counts.get("clusters")]
    if alike and asked and asked["n_clusters"] == "auto":
        counts = (
            _some(alike) if len(alike) <= _PARTS else f"many from {alike[0]:,} to {alike[-1]:,}"
        )
        found.append(f"The count is unsure. Others score about as well: {counts}.")
    sizes = cluster_sizes(result)
    if unsure := [label for label, value in stabilities(result).items() if value < _UNSURE]:
        share = sum(sizes[label] for label in unsure) / max(1, sum(sizes.values()))
        ids = _some(sorted(unsure, key=lambda label: -sizes[label]))
        subject = f"Cluster {ids} is" if len(unsure) == 1 else f"Clusters {ids} are"
        found.append(f"{subject} unsure (stability under {_UNSURE}; {share:.0%} of the rows).")
    return found


def is_one_cloud(result: StoredResult) -> bool:
    if (found := levels(result)) is not None:
        return found == [1]
    asked = result.header["parameters"].get("clusters")
    return bool(asked) and asked["n_clusters"] == "auto" and result.counts["clusters"] == 1


def _some(items: Iterable[Any]) -> str:
    return listed((printable(item, 40) for item in items), _LISTED)


def _settings(asked: dict[str, Any], used: dict[str, Any]) -> str:
    def setting(name: str, value: Any) -> str:
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        return f"{name} {text}" + " (auto)" * (asked[name] == "auto")

    values = {name: used.get(name, asked[name]) for name in asked}
    return ", ".join(
        setting(name, value)
        for name, value in values.items()
        if value is not None and value != _UNREMARKABLE.get(name)
    )


def _changes(changes: dict[str, Any]) -> dict[str, str]:
    """Results of version 0.2 have only some of the entries."""

    def entry(cluster: dict[str, Any]) -> str:
        name = f"id {cluster['id']}"
        for word in {"into", "from"} & cluster.keys():
            return f"{name} {word} [{listed(map(entry, cluster[word]), _PARTS)}]"
        moved = "shift" in cluster
        detail = f"by {cluster['shift']} spreads" if moved else counted(cluster["rows"], "row")
        return f"{name} ({detail})"

    facts = {}
    if rows := changes.get("rows"):
        facts["update"] = f"{counted(rows['kept'], 'row')} kept, {rows['added']:,} added"
        facts["update"] += f", {rows['removed']:,} removed or rewritten" * bool(rows["removed"])
    facts["kept"] = f"the ids of {counted(changes['kept'], 'cluster')}"
    for kind in ("appeared", "vanished", "split", "merged", "moved"):
        if changes.get(kind) or kind in ("appeared", "vanished"):
            facts[kind] = listed(map(entry, changes[kind]), _LISTED)
    if "drift" in changes:
        about = "about " * changes["estimated"]
        facts["relabelled"] = f"{about}{changes['relabelled']:.1%} of the old rows"
        due = ". A refit is due: put --previous OUTPUT --overwrite in place of --update"
        facts["drift"] = f"{changes['drift']:.3f}" + due * changes["refit_due"]
    return facts


def history(result: StoredResult) -> list[dict[str, Any]] | None:
    """Each cluster's rows in the last runs of a chain, the present one last."""
    if "history/ids" not in result.layouts:
        return None
    ids, sizes = (result.read(f"history/{name}").T.tolist() for name in ("ids", "sizes"))
    return [{"id": label, "rows": rows} for label, rows in zip(ids, sizes, strict=True)]


def changes_in_words(result: StoredResult) -> dict[str, str]:
    """Since the previous result, if there was one."""
    changes = result.provenance.get("changes")
    return _changes(changes) if changes else {}


def findings(result: StoredResult) -> dict[str, str]:
    """What a job found."""
    counts = result.counts
    facts = {"rows": f"{counts['rows']:,} of {counted(counts['columns'], 'column')}"}
    if counts["skipped"]:
        facts["skipped"] = f"{counted(counts['skipped'], 'row')} with missing values, labelled -1"
    if "noise" in counts:
        facts["noise"] = f"{counted(counts['noise'], 'row')}, labelled -1"
    if result.kind != "fit":
        share = counts["outside"] / max(1, counts["rows"] - counts["skipped"])
        rows, lie = counted(counts["outside"], "row"), "lies" if counts["outside"] == 1 else "lie"
        doubt = ". Check that the columns have the units and spellings of the fit" * (share > 0.9)
        return facts | {"outside": f"{rows} ({share:.2%}) {lie} outside every ball{doubt}"}
    if "weights" in result.layouts:
        total = result.read("balls/weights").sum()
        facts["weight"] = f"{total:,.10g} in all. Shares and means are weighted; sizes are rows"
    facts["balls"] = f"{counts['balls']:,}, of which {counts['abnormal_balls']:,} abnormal"
    if sizes := sorted(cluster_sizes(result).values(), reverse=True):
        facts["clusters"] = f"{len(sizes):,}, of sizes {_some(f'{size:,}' for size in sizes)}"
    asked = result.header["parameters"]["balls"] | (result.header["parameters"]["clusters"] or {})
    if is_one_cloud(result):
        alone = no_structure(*map(asked.get, ("min_cluster_size", "metric", "prepare")))
        facts["levels"] = alone if len(sizes) == 1 else "none: the rows form one cloud"
    elif found := levels(result):
        facts["levels"] = f"{_some(f'{count:,}' for count in found)} clusters (gbdask recut)"
    if words := doubts(result):
        facts["doubts"] = " ".join(words)
    used = result.header["used"] | {"n_clusters": counts["clusters"]}
    facts["used"] = _settings(asked, used)
    return facts | changes_in_words(result)


def origins(result: StoredResult) -> dict[str, str]:
    """What the result was made from, and when."""
    made = result.provenance
    source = made["input"]
    facts = {"input": source["location"] or f"{source['format']} in memory"}
    if any(isinstance(column, str) for column in source["columns_used"]):
        facts["columns"] = _some(source["columns_used"])
    if source["columns_left_out"]:
        facts["left out"] = _some(source["columns_left_out"])
    facts |= {role: made[role]["location"] for role in ("base", "previous") if made.get(role)}
    facts["made"] = (
        f"{made['finished']} by gbdask {made['version']} {made['command']}, "
        f"in {made['seconds']:.1f} s"
    )
    return facts
