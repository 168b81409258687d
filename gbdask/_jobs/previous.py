"""The result whose cluster ids a job keeps, or that it updates."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from .._base.errors import ParameterError
from .._base.settings import BallSettings
from .._model.core import check_comparable
from .._storage.guards import is_same_place
from .driver import check_places, open_with
from .job import Job, output_folder
from .options import JobOptions

if TYPE_CHECKING:
    from .._fitted.fitted import Fitted


class Space(NamedTuple):
    """That of a job's clusters. Ids can be carried over only within one."""

    n_columns: int
    names: tuple[str, ...] | None
    balls: BallSettings


def set_previous(
    job: Job, location: str | Fitted | None, options: JobOptions, space: Space
) -> None:
    if location is None:
        return
    if not isinstance(location, str):
        check_comparable(location.model, "model", *space)
        job.follows = location
        return
    job.check_previous = lambda: _check_comparable(job, space)
    job.continues_output = is_same_place(location, options.output)
    if job.continues_output:
        job.refresh_previous(output_folder(options))
    else:
        check_places(options, {"previous result": location})
        job.previous = open_with(location, options.storage)


def _check_comparable(job: Job, space: Space) -> None:
    if job.previous is not None:
        check_comparable(job.previous.model, f"result {job.previous.folder.location}", *space)


def set_update(job: Job, options: JobOptions) -> None:
    job.updates = job.continues_output = True
    job.check_previous = lambda: _check_continuable(job)
    job.refresh_previous(output_folder(options))


def _check_continuable(job: Job) -> None:
    if (old := job.previous) is None:
        return
    place, before = old.folder.location, old.provenance["input"]
    refit = "make a new fit that keeps its cluster ids: put --previous OUTPUT --overwrite"
    if old.kind != "fit" or not old.counts["clusters"]:
        reason, remedy = "it holds no clusters", "Choose another output."
    elif "codebook/cells" not in old.layouts:
        reason = "its balls are not refined, as in a result of version 0.1"
        remedy = f"Once, {refit} in place of --update."
    elif difference := job.other_parameters(old):
        reason, remedy = difference, f"Give the same, or {refit} in place of --update."
    elif ("weights" in old.layouts) != ("weights" in job.description["options"]):
        reason = "only one of it and this run has weights"
        remedy = f"Give the same --weights, or {refit} in place of --update."
    elif any(before[key] != job.description[key] for key in ("columns_used", "options")):
        reason = "it was made from other columns, or with other reading options"
        remedy = "Give the same, or leave out --update and fit anew with --overwrite."
    else:
        return
    raise ParameterError(f"Cannot update {place}: {reason}. {remedy}")
