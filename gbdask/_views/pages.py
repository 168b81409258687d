"""A result as HTML. The templates escape every value, so a user's text stays text."""

from __future__ import annotations

from functools import cache
from typing import Any

import jinja2

from .._storage.stored import StoredResult
from .._text import counted, listed, printable
from .._types import Hierarchy
from . import summary
from .explanation import Explanation, explain, percent
from .nesting import nesting
from .palette import css_colors

_NOTEBOOK_CLUSTERS = 12
_NOTEBOOK_COLUMNS = 6


def _shown(value: Any) -> Any:
    return printable(value) if type(value) is str else value


def _score(score: float) -> str:
    return f"{score:,.2f}" if score < 1e6 else f"{score:.2e}"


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
    return templates


def render(template: str, result: StoredResult, explanation: Explanation, **more: Any) -> str:
    found, nested, location = explanation.found, {}, result.folder.location
    if found and found.labels is not None and "hierarchy/levels" in result.layouts:
        hierarchy = result.parts.group("hierarchy", Hierarchy)
        nested = nesting(hierarchy, found.labels, found.members())
    return (
        _templates()
        .get_template(template)
        .render(
            result=result,
            headline=summary.headline(result),
            facts=summary.findings(result) | summary.origins(result) | {"result": location},
            nested=nested,
            **explanation._asdict(),
            **more,
        )
    )


def notebook_view(result: StoredResult) -> str:
    """The parts of the report that need no plot and no per-row array."""
    return render("notebook.html", result, explain(result, _NOTEBOOK_CLUSTERS, _NOTEBOOK_COLUMNS))
