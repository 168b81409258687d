"""The report: one page that holds its own pictures."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from .._base.text import excerpt
from .._base.types import Array
from .._pipeline.guard import GuardedInput
from .._storage.stored import StoredResult
from .ball_plot import draw_balls
from .charts import draw_evidence, draw_scores
from .cube_plot import Cube, draw_cube
from .explanation import explain
from .facts import changes_in_words, doubts, history
from .outliers import find_outliers
from .pages import render
from .plane import choose_columns
from .row_sample import draw_sample
from .summary import Describer
from .user_columns import UserValues

_CLUSTERS = 100
_COLUMNS = 8
_LONGEST_TEXT = 200


class Contents(NamedTuple):
    """What a report shows besides that which the result holds."""

    cube: Cube | None
    name_rows: Callable[[Array], list[str]]  # given their numbers, which ascend
    find_input: Callable[[], GuardedInput]
    text: Any = None
    by: Any = None
    has_ids: bool = False
    interactive: bool = False
    credit: str = ""


def _picture(size: tuple[float, float], draw: Callable[..., None], *what: Any) -> str:
    page, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(page.add_subplot(), *what)
    page.savefig(buffer, format="png", dpi=150, bbox_inches="tight", metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def _row_names(rows: Array, describe: Describer, contents: Contents) -> dict[int, str]:
    names, (sample, texts, _) = contents.name_rows(rows), describe.rows
    if texts is not None:
        own = (excerpt(texts[at], _LONGEST_TEXT) for at in np.searchsorted(sample.rows, rows))
        names = [
            f"{name} · {text}" if text and contents.has_ids else text or name
            for name, text in zip(names, own, strict=True)
        ]
    return dict(zip(rows.tolist(), names, strict=True))


def report_page(result: StoredResult, contents: Contents) -> str:
    model, explanation, cube = result.model, explain(result, _CLUSTERS, _COLUMNS), contents.cube
    found, profiles = explanation.found, explanation.profiles
    assert found is not None
    if contents.interactive or contents.by is not None:
        found.groups()  # which refuses balls that are not clustered
    outliers = find_outliers(result.rows, found, profiles)
    sample = draw_sample(result.rows, found, outliers.numbers())
    values = UserValues(sample, result.n_rows, contents.find_input)
    describe = Describer(values.annotated(contents.text, contents.by))
    clusters = describe(found, profiles) if profiles else []
    typical = np.array([row for cluster in clusters for row in cluster.typical_rows], np.int64)
    names = {cluster.profile.label: cluster.name for cluster in clusters if cluster.name}
    size, explorer = (6.4, 5.6) if cube else (9.6, 7.0), None
    if contents.interactive:
        from .explorer import explorer_parts  # which imports the compiler

        explorer = explorer_parts(model, found, describe)
    pictures = {
        "balls": not explorer
        and _picture(size, draw_balls, model, choose_columns(model, None), names),
        "cube": cube and _picture(size, draw_cube, cube, names),
        "evidence": model.clustering and _picture((9.0, 2.9), draw_evidence, model),
        "scores": _picture((5.0, 3.6), draw_scores, outliers.histogram),
    }
    return render(
        "report.html",
        result,
        explanation,
        clusters=clusters,
        names=names,
        changes=changes_in_words(result),
        doubts=doubts(result),
        history={each["id"]: each["rows"] for each in history(result) or ()},
        outliers=outliers,
        row_names=_row_names(np.union1d(outliers.numbers(), typical), describe, contents),
        has_texts=contents.text is not None,
        pictures=pictures,
        explorer=explorer,
        credit=contents.credit,
    )
