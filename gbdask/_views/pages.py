"""A result as HTML. The templates escape every value, so a user's text stays text."""

from __future__ import annotations

from functools import cache
from typing import Any, NamedTuple

import jinja2
import numpy as np

from .._base.text import counted, listed, printable
from .._base.types import Array, Hierarchy
from .._storage.stored import StoredResult
from . import facts
from .explanation import Explanation, explain, percent
from .palette import css_colors

HTML_ENDINGS = (".html", ".htm")

_NOTEBOOK_CLUSTERS = 12
_NOTEBOOK_COLUMNS = 6
_THINNEST = 0.002  # of a bar; a run of thinner clusters is drawn as one piece


class Segment(NamedTuple):
    share: float
    rows: int
    n_clusters: int  # of this level
    labels: list[int]  # the result's own clusters that it holds, or the one that it is part of


def _pieces(groups: Array, labels: Array, sizes: Array) -> list[Segment]:
    """The balls are in an order that keeps each group together."""
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    wide = np.add.reduceat(sizes, starts) >= _THINNEST * sizes.sum()
    kept = np.flatnonzero(wide | np.append(True, wide[:-1]))
    counts = np.diff(kept, append=len(starts)).tolist()
    parts = np.split(np.arange(len(sizes)), starts[kept][1:])
    return [
        Segment(
            sizes[part].sum() / sizes.sum(),
            int(sizes[part].sum()),
            count,
            list(dict.fromkeys(labels[part].tolist())),
        )
        for part, count in zip(parts, counts, strict=True)
    ]


def nesting(hierarchy: Hierarchy, labels: Array, sizes: Array) -> dict[int, list[Segment]]:
    """For each level, and for the count in use, its clusters from left to right."""
    from .._clusterers.dendrogram import cut  # which imports the compiler

    counts = sorted({*hierarchy.levels.tolist(), len(np.unique(labels))} - {1})
    if not counts:
        return {}
    cuts = [cut(hierarchy.children, count) for count in counts]
    keys = [key for groups in cuts for key in (-np.bincount(groups, sizes)[groups], groups)]
    order = np.lexsort(keys[::-1])
    return {
        count: _pieces(groups[order], labels[order], sizes[order])
        for count, groups in zip(counts, cuts, strict=True)
    }


def _shown(value: Any) -> Any:
    return printable(value) if type(value) is str else value


def _score(score: float) -> str:
    return f"{score:,.2f}" if score < 1e6 else f"{score:.2e}"


def _policy(scripts: bool) -> str:
    """A page may fetch nothing. Bokeh needs ``eval`` for its callbacks."""
    policy = "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline'"
    return policy + "; script-src 'unsafe-inline' 'unsafe-eval'" * scripts


@cache
def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=_shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    filters = {each.__name__: each for each in (counted, css_colors, listed, percent)}
    templates.filters |= filters | {"commas": "{:,}".format, "score": _score}
    templates.globals["policy"] = _policy
    return templates


def fill(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(values)


def render(template: str, result: StoredResult, explanation: Explanation, **more: Any) -> str:
    found, nested, location = explanation.found, {}, result.folder.location
    if found and found.labels is not None and "hierarchy/levels" in result.layouts:
        hierarchy = result.parts.group("hierarchy", Hierarchy)
        nested = nesting(hierarchy, found.labels, found.members())
    return fill(
        template,
        result=result,
        headline=facts.headline(result),
        facts=facts.findings(result) | facts.origins(result) | {"result": location},
        nested=nested,
        **explanation._asdict(),
        **more,
    )


def notebook_view(result: StoredResult) -> str:
    """The parts of the report that need no plot and no per-row array."""
    return render("notebook.html", result, explain(result, _NOTEBOOK_CLUSTERS, _NOTEBOOK_COLUMNS))
