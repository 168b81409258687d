"""The result whose cluster ids a job keeps."""

from __future__ import annotations

from typing import NamedTuple

from .._base.errors import ParameterError
from .._base.settings import BallSettings
from .._storage.guards import is_same_place
from .driver import check_places, open_with
from .job import Job, output_folder
from .options import JobOptions


class Space(NamedTuple):
    """That of a job's clusters. Ids can be carried over only within one."""

    n_columns: int
    names: tuple[str, ...] | None
    balls: BallSettings


def set_previous(job: Job, location: str | None, options: JobOptions, space: Space) -> None:
    if location is None:
        return
    job.check_previous = lambda: _check_comparable(job, *space)
    job.continues_output = is_same_place(location, options.output)
    if job.continues_output:
        job.refresh_previous(output_folder(options))
    else:
        check_places(options, {"previous result": location})
        job.previous = open_with(location, options.storage)


def _check_comparable(
    job: Job, n_columns: int, names: tuple[str, ...] | None, balls: BallSettings
) -> None:
    if job.previous is None:
        return
    old = job.previous.model
    renamed = old.feature_names and names and old.feature_names != names
    if job.previous.counts["columns"] != n_columns or renamed:
        reason = "has other columns"
    elif (old.settings.scale == "unit") != (balls.scale == "unit"):
        reason = "differs in --scale unit"
    elif old.settings.metric != balls.metric:
        reason = "has another --metric"
    elif old.clustering is None:
        reason = "was not clustered"
    else:
        return
    raise ParameterError(
        f"The previous result {job.previous.folder.location} {reason}, so its clusters cannot be "
        "compared with the new ones. Leave out --previous to number the clusters afresh."
    )
