"""The job that labels new rows with a stored model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._inputs import open_for_model
from .._storage.output import Output
from .._storage.publish import Draft
from .driver import Outcome, check_places, execute, open_with
from .job import Job
from .launcher import load_work
from .options import JobOptions


def predict_job(
    result: str, location: str, reading: dict[str, Any], missing: str | None, options: JobOptions
) -> Outcome:
    """Label the rows at ``location``. ``missing`` defaults to the rule of the stored run."""
    base = open_with(result, options.storage)
    model = base.model
    model = replace(
        model, settings=replace(model.settings, missing=missing or model.settings.missing)
    )
    check_places(options, {"input": location, "result to predict from": result})
    data = open_for_model(
        location,
        model.feature_names,
        base.counts["columns"],
        fitted=base.provenance["input"],
        storage_options=options.storage.of(location),
        **reading,
    )
    job = Job.reading("predict", data, {"missing": model.settings.missing}, base)

    def work(output: Output) -> Draft:
        draft: Draft = load_work(options.cluster).predict(job, model, data, output, options)
        return draft

    return execute(job, options, work)
