"""The job that clusters an input."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._inputs import Input, open_input
from .._settings import BallSettings, ClusterSettings, check_integer
from .._storage.model import parameters_of
from .._storage.output import Output
from .._storage.publish import Draft
from .driver import Outcome, check_places, execute, output_folder, standing
from .job import Job
from .launcher import load_work
from .options import JobOptions
from .previous import check_comparable, set_previous


@dataclass
class RunRequest:
    input: str
    balls: BallSettings = field(default_factory=BallSettings)
    clusters: ClusterSettings = field(default_factory=ClusterSettings)
    reading: dict[str, Any] = field(default_factory=dict)  # the options of open_input
    previous: str | None = None
    subtree_rows: int | None = None

    def __post_init__(self) -> None:
        if self.subtree_rows is not None:
            check_integer("subtree_rows", self.subtree_rows, 1)


def _prepare(request: RunRequest, options: JobOptions) -> tuple[Job, Input]:
    check_places(options, {"input": request.input})
    storage = options.storage.of(request.input)
    data = open_input(request.input, storage_options=storage, **request.reading)
    job = Job.reading("run", data, parameters_of(request.balls, request.clusters))
    set_previous(job, request.previous, options)
    return job, data


def run_job(request: RunRequest, options: JobOptions) -> Outcome:
    """Cluster the input into ``options.output``, unless that is current."""
    job, data = _prepare(request, options)

    def work(output: Output) -> Draft:
        check_comparable(job, data.n_columns, data.feature_names, request.balls.scale)
        settings = (request.balls, request.clusters, request.subtree_rows)
        draft: Draft = load_work(options.cluster).fit(job, data, *settings, output, options)
        return draft

    return execute(job, options, work)


def plan_job(request: RunRequest, options: JobOptions) -> dict[str, Any]:
    """Say what `run_job` would do, and leave the output alone."""
    job, data = _prepare(request, options)
    check_comparable(job, data.n_columns, data.feature_names, request.balls.scale)
    current, difference = standing(job, output_folder(options))
    if difference:
        action = "replace" if options.overwrite else "refuse"
    else:
        action = "nothing" if current else "write"
    plan = load_work().plan(data, request.balls, request.subtree_rows, options)
    return {"action": action, "reason": difference, "plan": plan}
