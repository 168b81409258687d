"""The answers of the commands: a JSON document, and the same facts as lines of text."""

from __future__ import annotations

from collections import Counter
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias

from .._base.text import counted, printable
from .._views.facts import (
    alike_counts,
    cluster_sizes,
    findings,
    history,
    levels,
    origins,
    stabilities,
)

if TYPE_CHECKING:
    from .._jobs.conversion import Converted
    from .._jobs.driver import Outcome
    from .._storage.stored import StoredResult
    from .._views.profiles import Profile

Answer: TypeAlias = tuple[dict[str, Any], list[str]]

_CLUSTERS = 12
_TRAITS = 3
_RUNS = 7
_LEAST_WIDTH = 9  # of the names, so that the commands line up alike
_ACTIONS = {
    "write": "The run would write a new result.",
    "nothing": "The result is current, so the run would do nothing.",
    "update": "The run would update the result, since {reason}.",
    "replace": "The run would replace the result, since {reason}.",
    "refuse": "The run would need --overwrite: there is a result, and {reason}.",
}


def _size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 999.5 or unit == "TB":
            break
        count /= 1000
    return f"{count:.3g} {unit}" if count < 999.5 else f"{count:,.0f} {unit}"


def _facts(facts: dict[str, str]) -> list[str]:
    width = max(_LEAST_WIDTH, *map(len, facts))
    return [f"  {name:<{width}}  {text}" for name, text in facts.items()]


def _document(result: StoredResult) -> dict[str, Any]:
    header, sizes = result.header, cluster_sizes(result)
    names = result.names
    steady = stabilities(result)
    return {
        "output": result.folder.location,
        **{name: header.get(name) for name in ("format", "kind", "id", "counts")},
        "clusters": [
            {"id": label, "rows": rows}
            | ({"name": names[label]} if label in names else {})
            | ({"stability": round(steady[label], 3)} if steady else {})
            for label, rows in sizes.items()
        ]
        or None,
        "levels": levels(result),
        "alike": alike_counts(result),
        "changes": result.provenance.get("changes"),
        "history": history(result),
        **{name: header.get(name) for name in ("parameters", "used", "record")},
        "provenance": {k: v for k, v in result.provenance.items() if k != "changes"},
    }


def outcome(outcome: Outcome) -> Answer:
    document: dict[str, Any] = {"status": outcome.status} | _document(outcome.result)
    if outcome.status == "current":
        return document, [f"The result is current: {document['output']}"]
    stages = outcome.result.record.stages.values()
    facts = findings(outcome.result)
    if skipped := sum(stage.tasks_resumed for stage in stages):
        facts["resumed"] = (
            f"{counted(skipped, 'finished task')} {'was' if skipped == 1 else 'were'} skipped"
        )
    seconds = document["provenance"]["seconds"]
    return document, [f"Wrote {document['output']} in {seconds:.1f} s", *_facts(facts)]


def _explained(result: StoredResult) -> list[str]:
    """The short form of the report."""
    from .._views.explanation import explain, percent  # pandas is slow to import

    def line(profile: Profile) -> str:
        traits = [
            f"{trait.name} {trait.text(trait.mean)} ({trait.shift:+.1f})"
            for trait in profile.traits[:_TRAITS]
        ]
        counts = f"{profile.label:<8}{profile.rows:>14,}{percent(profile.share):>8}"
        counts += f"{profile.stability:>11.2f}" * is_judged
        words = ": ".join(filter(None, [printable(profile.name, 40), ", ".join(traits)]))
        return f"  {counts}  {words}".rstrip()

    profiles, rest, advice, _ = explain(result, _CLUSTERS, 0)
    lines, is_judged = [], bool(stabilities(result))
    if len(profiles) > 1:
        head = f"  {'cluster':<8}{'rows':>14}{'share':>8}{'  stability' * is_judged}  "
        head += "means (standard deviations from the rest)" * any(p.traits for p in profiles)
        lines += ["", head.rstrip(), *map(line, profiles)]
    lines += [f"  {rest}"] * bool(rest)
    return (
        [*lines, "", f"  {advice[0]}", *(f"  - {step}" for step in advice[1:])] if advice else lines
    )


def _past_sizes(clusters: list[dict[str, Any]] | None) -> list[str]:
    """Of the clusters whose share of the rows has changed most."""
    if not clusters:
        return []
    runs = {cluster["id"]: cluster["rows"][-_RUNS:] for cluster in clusters}
    totals = [max(1, sum(run)) for run in zip(*runs.values(), strict=True)]

    def change(label: int) -> float:
        shares = [rows / total for rows, total in zip(runs[label], totals, strict=True)]
        return float(max(shares) - min(shares))

    ages = [*(f"{age} before" for age in range(len(totals) - 1, 0, -1)), "this run"]
    shown = sorted(sorted(runs, key=change)[-_CLUSTERS:])
    table = [("cluster", ages), *((k, [f"{rows:,}" for rows in runs[k]]) for k in shown)]
    return ["", *(f"  {k:<8}" + "".join(f"{cell:>14}" for cell in cells) for k, cells in table)]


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
    document, record = _document(result), result.record
    facts = findings(result) | origins(result)
    if result.kind == "fit" and "new clusters" not in record.stages:  # an update grows none
        facts["tree"] = (
            f"{counted(record.upper_levels, 'upper level')}, {counted(record.subtrees, 'subtree')}"
        )
    title = f"{document['output']} (a {result.kind}, format {document['format']})"
    tables = [*_explained(result), *_past_sizes(document["history"]), "", *_stage_table(result)]
    return document, [title, *_facts(facts), *tables]


def _planned(name: str, value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value)
    return _size(value) if "bytes" in name or "memory" in name else f"{value:,}"


def plan(planned: dict[str, Any]) -> Answer:
    facts = {k.replace("_", " "): _planned(k, v) for k, v in planned["plan"].items()}
    action = _ACTIONS[planned["action"]].format(reason=planned["reason"])
    return {"status": "planned"} | planned, [action, *_facts(facts)]


def conversion(converted: Converted) -> Answer:
    document = {"status": "written"} | converted._asdict()
    line = "Wrote {output}: {rows:,} x {columns:,} {dtype}, in chunks of {chunk_rows:,} rows"
    return document, [line.format(**document)]
