"""The job that clusters an input."""

from __future__ import annotations

from typing import Any

from .._inputs import open_input
from .._pipeline.guard import GuardedInput
from .._storage.model import parameters_of
from .driver import Outcome, check_places, compare_output, execute
from .job import Job, RunRequest, output_folder
from .options import JobOptions
from .previous import Space, set_previous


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
    return execute(job, options, lambda work: work.fit(data, request))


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

    return {"action": action, "reason": difference, "plan": work.plan(data, request, options)}
