"""A stored result in a few lines: as plain text, and as HTML for Jupyter."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

from .._storage.stored import StoredResult
from .._text import NO_STRUCTURE, counted, listed, printable

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_CLUSTERS = 12
_MOST_CENTERS = 5
_MOST_LISTED = 12

# Styles are inline, since notebooks strip style sheets from untrusted output.
_TABLE = "border-collapse:collapse;margin:4px 0 10px;font-size:13px;table-layout:auto"
_CELL = "padding:2px 8px;vertical-align:baseline"
_BAR = "display:inline-block;height:9px;background:#1f77b4"


def headline(result: StoredResult) -> str:
    counts = result.counts
    size = f"{counted(counts['rows'], 'row')} of {counted(counts['columns'], 'column')}"
    if result.kind != "fit":
        return f"predicted labels for {size}, {counts['outside']:,} outside every ball"
    size += f", {counted(counts['balls'], 'ball')}"
    return f"{size}, {counted(counts['clusters'], 'cluster')}" if counts["clusters"] else size


def _listed(items: Sequence[Any]) -> str:
    return listed((printable(item, 40) for item in items), _MOST_LISTED)


def _settings(asked: dict[str, Any], used: dict[str, Any]) -> str:
    def setting(name: str) -> str:
        value = used.get(name, asked[name])
        text = f"{value:.4g}" if isinstance(value, float) else str(value)
        return f"{name} {text}" + (" (auto)" if asked[name] == "auto" else "")

    return ", ".join(setting(name) for name in asked if used.get(name, asked[name]) is not None)


def _facts(result: StoredResult) -> dict[str, str]:
    counts, made = result.counts, result.provenance
    facts = {"input": made["input"]["location"], "columns": _listed(made["input"]["columns_used"])}
    if left_out := made["input"]["columns_left_out"]:
        facts["left out"] = _listed(left_out)
    if counts["skipped"]:
        facts["skipped"] = f"{counted(counts['skipped'], 'row')} with missing values, labelled -1"
    if result.kind == "fit":
        asked = result.header["parameters"]
        used = result.header["used"] | {"n_clusters": counts["clusters"], "random_state": None}
        facts["balls"] = f"{counts['abnormal_balls']:,} abnormal; {_settings(asked['balls'], used)}"
        facts["clusters"] = _settings(asked["clusters"] or {}, used) or "none"
    if "hierarchy/levels" in result.layouts:
        levels = result.read("hierarchy/levels").tolist()
        facts["levels"] = NO_STRUCTURE if levels == [1] else f"{_listed(levels)} clusters"
    if "noise" in counts:
        facts["noise"] = f"{counted(counts['noise'], 'row')}, labelled -1"
    if changes := made.get("changes"):
        kinds = ("appeared", "vanished", "moved")
        ids = {kind: [f"id {each['id']}" for each in changes[kind]] for kind in kinds}
        news = [f"{kind}: {_listed(ids[kind])}" for kind in kinds]
        facts["changes"] = "; ".join([f"{counted(changes['kept'], 'id')} kept", *news])
    facts["made"] = (
        f"{made['finished']} by gbdask {made['version']} {made['command']}, "
        f"in {made['seconds']:.1f} s"
    )
    return facts


def _text(value: object) -> str:
    return escape(printable(value))


def _table(rows: Iterable[Iterable[str]], head: Iterable[str] = (), align: str = "right") -> str:
    """The cells are HTML already."""

    def line(tag: str, cells: Iterable[str]) -> str:
        style = f"{_CELL};text-align:{align}"
        return f"<tr>{''.join(f'<{tag} style={style!r}>{cell}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", row) for row in rows)
    return f'<table style="{_TABLE}">{line("th", head) if head else ""}{body}</table>'


def _clusters(table: DataFrame) -> str:
    shown = table.sort_values("rows", ascending=False, kind="stable").head(_MOST_CLUSTERS)
    centers = shown.filter(regex="^center_")
    names = [printable(name.removeprefix("center_"), 24) for name in centers][:_MOST_CENTERS]
    means = [f"mean of<br>{'column ' * name.isdigit()}{_text(name)}" for name in names]
    head = ["label", "rows", "", "share", "balls", *means]
    rows = []
    for row, center in zip(shown.itertuples(), centers.to_numpy(), strict=True):
        width = max(1.0, 80 * row.rows / shown["rows"].max())
        bar = f'<div style="text-align:left"><span style="{_BAR};width:{width:.0f}px"></span></div>'
        share = f"{row.share:.1%}" if row.share >= 0.001 else "&lt;0.1%"
        counts = [str(row.Index), f"{row.rows:,}", bar, share, f"{row.balls:,}"]
        rows.append([*counts, *(f"{value:.5g}" for value in center[:_MOST_CENTERS])])
    hidden = {"smaller cluster": len(table) - len(shown), "column": centers.shape[1] - len(names)}
    rest = " and ".join(counted(count, noun) for noun, count in hidden.items() if count)
    note = f"<div>Not shown: {rest}. See <code>cluster_table()</code>.</div>" if rest else ""
    return _table(rows, head) + note


def _stages(result: StoredResult) -> str:
    rows = [
        (_text(name), f"{stage.seconds:.2f}", f"{stage.passes:.2f}", f"{stage.tasks:,}")
        for name, stage in result.record.stages.items()
    ]
    table = _table(rows, ("stage", "seconds", "passes", "tasks"))
    return f"<details><summary>What each stage cost</summary>{table}</details>"


def html_summary(result: StoredResult, clusters: DataFrame | None) -> str:
    facts = {"result": result.folder.location} | _facts(result)
    rows = [(f"<b>{name}</b>", _text(value)) for name, value in facts.items()]
    parts = [
        f"<div><b>gbdask result</b>: {_text(headline(result))}</div>",
        _table(rows, align="left"),
        "" if clusters is None else _clusters(clusters),
        _stages(result),
    ]
    # The classes stop MathJax from typesetting a name that has dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
