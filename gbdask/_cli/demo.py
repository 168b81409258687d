"""The demo: handwritten digits, sorted by worker processes that are not told how many there are."""

from __future__ import annotations

import contextlib
import os
import shlex
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from sklearn.datasets import load_digits

from .._base.errors import OutputError
from .._base.settings import BallSettings, ClusterSettings, Progress
from .._base.types import Array
from .._jobs.driver import Outcome
from .._jobs.options import ClusterOptions, JobOptions
from .._jobs.report import write_report
from .._jobs.run import RunRequest, run_job
from .._storage.folder import Folder
from .._storage.guards import check_replaceable
from .._storage.model import asked_for, parameters_of
from .._storage.stored import StoredResult, finished_result
from .._views.ball_plot import draw_balls
from .._views.palette import label_colors
from .._views.plots import write_figure

CREDIT = (
    "Digits by E. Alpaydin and C. Kaynak, from the UCI Machine Learning Repository, "
    "as shipped with scikit-learn."
)

_SUBTREE_ROWS = 200  # far below what fits, so that the workers share the tree
_SIGNATURE = {"Software": "gbdask demo", "Source": CREDIT}
_INPUT = "digits.parquet"
# The results that the demo may replace, by their input. Release 0.1.0 clustered pixels.
_OURS = {_INPUT: ClusterSettings(), "pixels.zarr": ClusterSettings(n_clusters=12)}
_SHOWN_CLUSTERS = 16
_SHOWN_ROWS = 13


class Demo(NamedTuple):
    outcome: Outcome
    picture: str
    report: str
    lines: list[str]


def _table(images: Array, digits: Array) -> pd.DataFrame:
    """The true digit is only in the id, which is text, and so is not clustered."""
    names = [f"r{row}c{column}" for row, column in np.ndindex(images.shape[1:])]
    table = pd.DataFrame(images.reshape(len(images), -1), columns=names)
    table.insert(0, "image", [f"{digit} (no. {i})" for i, digit in enumerate(digits)])
    return table


def _is_our_result(place: Folder, home: Folder) -> bool:
    """An unfinished result counts as ours, so that an interrupted demo resumes."""
    result = finished_result(place) if check_replaceable(place) else None
    return result is None or any(
        result.provenance["input"]["location"] == (home / name).location
        and asked_for(result.header) == parameters_of(BallSettings(), clusters)
        for name, clusters in _OURS.items()
    )


def _is_our_picture(place: Folder) -> bool:
    with Image.open(place.location) as image:
        return bool(image.info.get("Software") == _SIGNATURE["Software"])


def _claim(place: Folder, is_ours: Callable[[Folder], bool]) -> Folder:
    with contextlib.suppress(OSError, ValueError, OutputError):
        if not os.path.lexists(place.location) or is_ours(place):
            return place
    raise OutputError(
        f"{place.location} is not the demo's own, so it is left alone. "
        "Name another folder: gbdask demo FOLDER."
    )


def _picture(images: Array, labels: Array, result: StoredResult) -> Figure:
    """The map of the balls, beside rows of each cluster."""
    page = Figure(figsize=(11.5, 5.6), layout="constrained")
    left, right = page.subplots(1, 2)
    draw_balls(left, result.model, None)
    shown = np.sort(np.argsort(-np.bincount(labels), kind="stable")[:_SHOWN_CLUSTERS])
    inks = np.pad(images / images.max(), ((0, 0), (1, 1), (1, 1)))[..., None]
    strips = []
    for label, color in zip(shown, label_colors(shown), strict=True):
        rows = np.flatnonzero(labels == label)
        drawn = rows[np.linspace(0, len(rows) - 1, _SHOWN_ROWS).astype(int)]
        strips.append(1 - np.hstack(inks[drawn]) * (1 - 0.8 * color))
    right.imshow(np.vstack(strips), extent=(0, _SHOWN_ROWS, len(shown) - 0.5, -0.5))
    names = [f"cluster {label}" for label in shown]
    right.set(xticks=[], yticks=range(len(shown)), yticklabels=names, frame_on=False)
    right.set_anchor("N")
    right.tick_params(length=0, labelsize=9)
    right.set_title("Rows drawn evenly from each cluster", fontsize=11, fontweight="bold")
    page.supxlabel(CREDIT, fontsize=8, color="#555555")
    return page


def run_demo(
    folder: str | os.PathLike[str] = "gbdask-demo", progress: Progress | None = None
) -> Demo:
    """Write the digits, the result, a picture and a report. Only these are ever replaced."""
    home = Folder(folder)
    if not home.is_local or home.is_file():
        raise OutputError(f"The demo needs a local folder, which {home.location} is not.")
    digits = load_digits()
    table = _table(digits.images, digits.target)
    data = _claim(home / _INPUT, lambda place: pd.read_parquet(place.location).equals(table))
    output = _claim(home / "result.zarr", lambda place: _is_our_result(place, home))
    image = _claim(home / "demo.png", _is_our_picture)
    page = _claim(home / "report.html", lambda place: CREDIT.encode() in place.read(""))
    if not data.exists():
        data.write("", table.to_parquet())

    options = JobOptions(
        output.location, True, cluster=ClusterOptions(workers=2), progress=progress
    )
    outcome = run_job(RunRequest(data.location, subtree_rows=_SUBTREE_ROWS), options)
    result = outcome.result
    labels = result.rows.read("labels", 0, result.n_rows)
    write_figure(_picture(digits.images, labels, result), image, metadata=_SIGNATURE)
    write_report(result, page.location, id_column="image", overwrite=True, credit=CREDIT)

    agreeing = pd.crosstab(digits.target, labels).max().sum() / len(labels)
    lines = [
        f"Two worker processes sorted {len(labels):,} handwritten digits into "
        f"{result.counts['clusters']} clusters, given no count and no labels.",
        f"{agreeing:.0%} of the images show their cluster's commonest digit.",
        CREDIT,
        f"Look at {image.location}",
        f"Open {page.location}",
        f"Next: gbdask info {shlex.quote(output.location)}",
    ]
    return Demo(outcome, image.location, page.location, lines)
