"""The report: one page that holds its own pictures."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable
from typing import Any

from matplotlib.figure import Figure

from .._base.types import Array
from .._storage.stored import StoredResult
from .ball_plot import draw_balls
from .charts import draw_evidence, draw_scores
from .cube_plot import Cube, draw_cube
from .explanation import explain
from .notable_rows import find_notable
from .pages import render
from .plane import choose_columns

_CLUSTERS = 100
_COLUMNS = 8


def _picture(size: tuple[float, float], draw: Callable[..., None], *what: Any) -> str:
    page, buffer = Figure(figsize=size, layout="constrained"), io.BytesIO()
    draw(page.add_subplot(), *what)
    page.savefig(buffer, format="png", dpi=150, bbox_inches="tight", metadata={"Software": None})
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"


def report_page(
    result: StoredResult, cube: Cube | None, name: Callable[[Array], list[str]], credit: str
) -> str:
    """``name`` says what to call the rows with the given numbers, which ascend."""
    model, explanation = result.model, explain(result, _CLUSTERS, _COLUMNS)
    labels = model.clustering.labels if model.clustering else None
    notable = find_notable(result.rows, len(model.balls.sizes), labels, explanation.profiles)
    names = dict(zip(notable.numbers().tolist(), name(notable.numbers()), strict=True))
    size = (6.4, 5.6) if cube else (9.0, 6.2)
    pictures = {
        "balls": _picture(size, draw_balls, model, choose_columns(model, None)),
        "cube": cube and _picture(size, draw_cube, cube),
        "evidence": model.clustering and _picture((9.0, 2.9), draw_evidence, model),
        "scores": _picture((5.0, 3.6), draw_scores, notable.histogram),
    }
    more = {"notable": notable, "names": names, "pictures": pictures, "credit": credit}
    return render("report.html", result, explanation, **more)
