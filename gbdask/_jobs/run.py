"""The job that clusters an input."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._inputs import open_input
from .._pipeline.guard import GuardedInput
from .._settings import BallSettings, ClusterSettings, check_integer
from .._storage.model import parameters_of
from .driver import Outcome, check_places, compare_output, execute
from .job import Job, output_folder
from .options import JobOptions
from .previous import Space, set_previous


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


def _prepare(request: RunRequest, options: JobOptions) -> tuple[Job, GuardedInput]:
    check_places(options, {"input": request.input})
    storage = options.storage.of(request.input)
    data = GuardedInput(open_input(request.input, storage_options=storage, **request.reading))
    job = Job.reading("run", data, parameters_of(request.balls, request.clusters))
    space = Space(data.input.n_columns, data.input.feature_names, request.balls)
    set_previous(job, request.previous, options, space)
    return job, data


def run_job(request: RunRequest, options: JobOptions) -> Outcome:
    """Cluster the input into ``options.output``, unless that is current."""
    job, data = _prepare(request, options)
    asked = request.balls, request.clusters, request.subtree_rows
    return execute(job, options, lambda work: work.fit(data, *asked))


def plan_job(request: RunRequest, options: JobOptions) -> dict[str, Any]:
    """Say what `run_job` would do, and leave the output alone."""
    job, data = _prepare(request, options)
    job.check_previous()
    current, difference = compare_output(job, output_folder(options), options.overwrite)
    if difference:
        action = "replace" if options.overwrite else "refuse"
    else:
        action = "nothing" if current else "write"
    from . import work

    plan = work.plan(data, request.balls, request.clusters, request.subtree_rows, options)
    return {"action": action, "reason": difference, "plan": plan}
