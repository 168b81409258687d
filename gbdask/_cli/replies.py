"""The answers of the commands: a JSON document, and the same facts as lines of text."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias

from .._text import NO_STRUCTURE, listed

if TYPE_CHECKING:
    from .._inputs import Converted
    from .._jobs.driver import Outcome
    from .._storage.stored import StoredResult

Answer: TypeAlias = tuple[dict[str, Any], list[str]]

_LISTED = 8
_ACTIONS = {
    "write": "The run would write a new result.",
    "nothing": "The result is current, so the run would do nothing.",
    "replace": "The run would replace the result, since {reason}.",
    "refuse": "The run would need --overwrite: there is a result, and {reason}.",
}


def _size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}" if count < 999.5 else f"{count:,.0f} {unit}"


def _some(items: list[str]) -> str:
    return listed(items, _LISTED)


def _facts(facts: dict[str, str]) -> list[str]:
    width = max(map(len, facts))
    return [f"  {name:<{width}}  {text}" for name, text in facts.items()]


def _settings(settings: dict[str, Any]) -> str:
    shown = {name: value for name, value in settings.items() if value is not None}
    return ", ".join(
        f"{k} {v:.6g}" if isinstance(v, float) else f"{k} {v}" for k, v in shown.items()
    )


def _clusters(result: StoredResult) -> list[dict[str, int]]:
    rows: Counter[int] = Counter()
    labels, sizes = result.read("balls/labels").tolist(), result.read("balls/sizes").tolist()
    if "noise" in result.counts:
        sizes = (sizes - result.read("balls/noise_rows")).tolist()
    for label, size in zip(labels, sizes, strict=True):
        rows[label] += size
    return [{"id": label, "rows": rows[label]} for label in sorted(rows)]


def _levels(result: StoredResult) -> list[int] | None:
    return (
        result.read("hierarchy/levels").tolist() if "hierarchy/levels" in result.layouts else None
    )


def _document(result: StoredResult) -> dict[str, Any]:
    header = result.header
    return {
        "output": result.folder.location,
        **{name: header.get(name) for name in ("format", "kind", "id", "counts")},
        "clusters": _clusters(result) if result.counts.get("clusters") else None,
        "levels": _levels(result),
        "changes": result.provenance.get("changes"),
        **{name: header.get(name) for name in ("parameters", "used", "record")},
        "provenance": {k: v for k, v in result.provenance.items() if k != "changes"},
    }


def _cluster_list(clusters: list[dict[str, Any]]) -> str:
    return _some([f"id {cluster['id']} ({cluster['rows']:,} rows)" for cluster in clusters])


def _summary(document: dict[str, Any]) -> dict[str, str]:
    counts, changes = document["counts"], document["changes"]
    facts = {"rows": f"{counts['rows']:,} of {counts['columns']:,} columns"}
    if counts["skipped"]:
        facts["skipped"] = f"{counts['skipped']:,} rows with missing values, labelled -1"
    if "noise" in counts:
        facts["noise"] = f"{counts['noise']:,} rows, labelled -1"
    if document["kind"] == "prediction":
        share = counts["outside"] / max(1, counts["rows"] - counts["skipped"])
        return facts | {
            "outside": f"{counts['outside']:,} rows ({share:.2%}) lie outside every ball"
        }
    facts["balls"] = f"{counts['balls']:,}, of which {counts['abnormal_balls']:,} abnormal"
    if document["clusters"]:
        largest = sorted(document["clusters"], key=lambda cluster: -cluster["rows"])
        sizes = _some([f"{cluster['rows']:,}" for cluster in largest])
        facts["clusters"] = f"{counts['clusters']:,}, of sizes {sizes}"
    if document["levels"] == [1]:
        facts["levels"] = NO_STRUCTURE
    elif document["levels"]:
        facts["levels"] = f"{_some([f'{k:,}' for k in document['levels']])} clusters (gbdask recut)"
    facts["used"] = _settings(document["used"])
    if changes:
        facts["kept"] = f"the ids of {changes['kept']:,} cluster(s)"
        facts["appeared"] = _cluster_list(changes["appeared"])
        facts["vanished"] = _cluster_list(changes["vanished"])
        moved = [
            f"id {cluster['id']} (by {cluster['shift']} spreads)" for cluster in changes["moved"]
        ]
        facts["moved"] = _some(moved)
    return facts


def outcome(outcome: Outcome) -> Answer:
    document: dict[str, Any] = {"status": outcome.status} | _document(outcome.result)
    if outcome.status == "current":
        return document, [f"The result is current: {document['output']}"]
    stages = outcome.result.record.stages.values()
    facts = _summary(document)
    if skipped := sum(stage.tasks_resumed for stage in stages):
        facts["resumed"] = f"{skipped:,} finished tasks were skipped"
    seconds = document["provenance"]["seconds"]
    return document, [f"Wrote {document['output']} in {seconds:.1f} s", *_facts(facts)]


def _stage_table(result: StoredResult) -> list[str]:
    stages = {name: asdict(stage) for name, stage in result.record.stages.items()}
    total: Counter[str] = Counter()
    for stage in stages.values():
        total.update(stage)
    rows = [("stage", "seconds", "passes", "read", "written", "tasks", "resumed")]
    for name, stage in [*stages.items(), ("total", total)]:
        numbers = f"{stage['seconds']:.2f}", f"{stage['passes']:.2f}"
        sizes = _size(stage["bytes_read"]), _size(stage["bytes_written"])
        rows.append((name, *numbers, *sizes, f"{stage['tasks']:,}", f"{stage['tasks_resumed']:,}"))
    return [f"  {name:<12}" + "".join(f"{cell:>10}" for cell in cells) for name, *cells in rows]


def info(result: StoredResult) -> Answer:
    document, made = _document(result), result.provenance
    facts = _summary(document)
    if result.kind == "fit":
        parameters = document["parameters"]
        facts["asked for"] = _settings(parameters["balls"] | (parameters["clusters"] or {}))
        facts["tree"] = (
            f"{result.record.upper_levels} upper levels, {result.record.subtrees:,} subtrees"
        )
    facts["input"] = str(made["input"]["location"])
    if left_out := made["input"]["columns_left_out"]:
        facts["left out"] = _some([str(column) for column in left_out])
    for role in ("base", "previous"):
        if made.get(role):
            facts[role] = made[role]["location"]
    facts["made"] = (
        f"{made['finished']} by gbdask {made['version']} {made['command']}, "
        f"in {made['seconds']:.1f} s"
    )
    title = f"{document['output']} (a {result.kind}, format {document['format']})"
    return document, [title, *_facts(facts), "", *_stage_table(result)]


def _planned(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return _size(value) if "bytes" in name or "memory" in name else f"{value:,}"


def plan(planned: dict[str, Any]) -> Answer:
    facts = {k.replace("_", " "): _planned(k, v) for k, v in planned["plan"].items()}
    action = _ACTIONS[planned["action"]].format(reason=planned["reason"])
    return {"status": "planned"} | planned, [action, *_facts(facts)]


def conversion(converted: Converted) -> Answer:
    document = {
        "status": "written",
        "output": converted.location,
        "rows": converted.n_rows,
        "columns": converted.n_columns,
        "dtype": str(converted.dtype),
        "chunk_rows": converted.chunk_rows,
    }
    line = "Wrote {output}: {rows:,} x {columns:,} {dtype}, in chunks of {chunk_rows:,} rows"
    return document, [line.format(**document)]
