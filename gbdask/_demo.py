"""The demo: the colours of two photographs, clustered by worker processes."""

from __future__ import annotations

import contextlib
import os
import shlex
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image
from sklearn.datasets import load_sample_images

from ._errors import InputError, OutputError
from ._inputs import convert, open_input
from ._jobs.driver import Outcome
from ._jobs.options import ClusterOptions, JobOptions
from ._jobs.run import RunRequest, run_job
from ._settings import BallSettings, ClusterSettings, Progress
from ._storage.folder import Folder
from ._storage.guards import check_replaceable
from ._storage.header import METADATA
from ._storage.model import asked_for, parameters_of
from ._storage.stored import StoredResult, finished_result
from ._types import Array
from ._views.ball_plot import draw_balls
from ._views.files import write_figure
from ._views.tables import LabelledBalls, cluster_table

CREDIT = (
    "Photographs by danielbuechele and vultilion on Flickr, CC BY 2.0 "
    "(creativecommons.org/licenses/by/2.0), as shipped with scikit-learn; recoloured here."
)

_CLUSTERS = ClusterSettings(n_clusters=12)
_SUBTREE_ROWS = 30_000  # far below what fits, so that the upper levels are grown by passes
_SIGNATURE = {"Software": "gbdask demo", "Copyright": CREDIT}


class Demo(NamedTuple):
    outcome: Outcome
    picture: str
    lines: list[str]


def _is_our_input(place: Folder, pixels: pd.DataFrame) -> bool:
    with contextlib.suppress(InputError):
        data = open_input(place.location)
        return (data.n_rows, data.n_columns) == pixels.shape and np.array_equal(
            np.concatenate(list(data.blocks(lambda: place))), pixels
        )
    return False


def _is_our_result(place: Folder, data: Folder) -> bool:
    """An unfinished result counts as ours, so that an interrupted demo resumes."""
    try:
        result = finished_result(place) if check_replaceable(place) else None
    except OutputError:
        return False
    return result is None or (
        result.provenance["input"]["location"] == data.location
        and asked_for(result.header) == parameters_of(BallSettings(), _CLUSTERS)
    )


def _is_our_picture(place: Folder) -> bool:
    with contextlib.suppress(OSError), Image.open(place.location) as image:
        return bool(image.info.get("Software") == _SIGNATURE["Software"])
    return False


def _not_ours(place: Folder) -> OutputError:
    return OutputError(
        f"{place.location} is not the demo's own, so it is left alone. "
        "Name another folder: gbdask demo FOLDER."
    )


def _write_input(place: Folder, pixels: pd.DataFrame) -> None:
    if place.exists(METADATA):
        if not _is_our_input(place, pixels):
            raise _not_ours(place)
        return
    try:
        convert(pixels, place.location)  # replaces nothing but an interrupted conversion
    except OutputError as error:
        raise OutputError(f"{error} The demo takes another folder: gbdask demo FOLDER.") from error


def _picture(photographs: Array, result: StoredResult) -> Figure:
    """The photographs, and the same painted in their clusters' mean colours, beside the balls."""
    model = result.model
    assert model.clustering is not None
    labels = model.clustering.labels
    table = cluster_table(LabelledBalls.of(model))
    colors = table.filter(like="center_").loc[labels].to_numpy() / 255
    ball_ids = result.rows.read("ball_ids", 0, result.n_rows).reshape(photographs.shape[:-1])
    versions = {
        "Each pixel's colour is a row": photographs,
        f"Painted by cluster: {len(table)} colours": colors[ball_ids],
    }
    page = Figure(figsize=(12.5, 4.7))
    grid = page.add_gridspec(
        2, 2, left=0, right=0.49, bottom=0.06, top=0.91, hspace=0.03, wspace=0.02
    )
    for column, (title, images) in enumerate(versions.items()):
        for row, image in enumerate(images):
            ax = page.add_subplot(grid[row, column])
            ax.imshow(image)
            ax.set_axis_off()
            ax.set_title("" if row else title, fontsize=11, fontweight="bold")
    ax = page.add_axes((0.555, 0.14, 0.44, 0.77), facecolor="#f2f2f2", anchor="N")
    draw_balls(ax, model, None, 0.88 * colors)
    page.text(0.002, 0.0, CREDIT.replace(" (", "\n("), fontsize=8, color="#555555")
    return page


def run_demo(
    folder: str | os.PathLike[str] = "gbdask-demo", progress: Progress | None = None
) -> Demo:
    """Write the pixels, the result and a picture. Only the demo's own files are ever replaced."""
    home = Folder(folder)
    if not home.is_local or home.is_file():
        raise OutputError(f"The demo needs a local folder, which {home.location} is not.")
    data, output, image = home / "pixels.zarr", home / "result.zarr", home / "demo.png"
    photographs = np.stack(load_sample_images().images)
    pixels = pd.DataFrame(photographs.reshape(-1, 3), columns=["red", "green", "blue"])

    if not _is_our_result(output, data):
        raise _not_ours(output)
    if os.path.lexists(image.location) and not _is_our_picture(image):
        raise _not_ours(image)
    _write_input(data, pixels)

    request = RunRequest(data.location, clusters=_CLUSTERS, subtree_rows=_SUBTREE_ROWS)
    options = JobOptions(
        output.location, True, cluster=ClusterOptions(workers=2), progress=progress
    )
    outcome = run_job(request, options)
    write_figure(_picture(photographs, outcome.result), image, metadata=_SIGNATURE)

    record = outcome.result.record
    lines = [
        f"Two worker processes grew {record.upper_levels} upper levels and "
        f"{record.subtrees} subtrees.",
        f"Look at {image.location}",
        CREDIT,
        f"Next: gbdask info {shlex.quote(output.location)}",
    ]
    return Demo(outcome, image.location, lines)
