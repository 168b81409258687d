"""The job that clusters an input."""

from __future__ import annotations

from typing import Any

from .._inputs import open_to_fit
from .._inputs.weights import open_weights
from .._pipeline.guard import GuardedInput
from .._storage.model import parameters_of
from .driver import Outcome, check_places, compare_output, execute
from .job import Job, RunRequest, output_folder
from .options import JobOptions
from .previous import Space, set_previous, set_update


def _prepare(request: RunRequest, options: JobOptions) -> tuple[Job, GuardedInput]:
    check_places(options, {"input": request.input})
    storage = options.storage.of(request.input)
    opened = open_to_fit(request.input, request.balls, storage, **request.reading)
    data = GuardedInput(opened, weights=open_weights(opened, opened.options.weights))
    job = Job.reading("run", data, parameters_of(request.balls, request.clusters))
    space = Space(data.input.n_columns, data.input.feature_names, request.balls)
    set_previous(job, request.previous, options, space)
    if request.update:
        set_update(job, options)
    return job, data


def run_job(request: RunRequest, options: JobOptions) -> Outcome:
    """Cluster the input into ``options.output``, unless that is current."""
    job, data = _prepare(request, options)
    return execute(job, options, lambda work: work.run(data, request))


def plan_job(request: RunRequest, options: JobOptions) -> dict[str, Any]:
    """Say what `run_job` would do, and leave the output alone."""
    job, data = _prepare(request, options)
    job.check_previous()
    current, difference = compare_output(job, output_folder(options), options.overwrite)
    from . import work

    if difference and job.updates and job.previous:
        planned = work.plan_update(data, job.previous, options)
        return {"action": "update", "reason": difference, "plan": planned}
    if difference:
        action = "replace" if options.overwrite else "refuse"
    else:
        action = "nothing" if current else "write"
    return {"action": action, "reason": difference, "plan": work.plan(data, request, options)}
