"""The job that labels new rows with a stored model."""

from __future__ import annotations

from typing import Any

from .._base.errors import InputError, ParameterError
from .._base.text import NOT_CLUSTERED
from .._fitted.origin import Origin
from .._pipeline.guard import GuardedInput
from .._transform.table import Fill
from .driver import Outcome, check_places, execute, open_with
from .job import Job
from .options import JobOptions


def predict_job(
    result: str, location: str, reading: dict[str, Any], missing: str | None, options: JobOptions
) -> Outcome:
    """Label the rows at ``location``. ``missing`` defaults to the rule of the stored run."""
    base = open_with(result, options.storage)
    if base.model.clustering is None:
        raise InputError(NOT_CLUSTERED)
    check_places(options, {"input": location, "result to predict from": result})
    origin = Origin.of_result(base, options.storage)
    missing = missing or base.model.settings.missing
    if missing == "impute" and not base.model.transform.has(Fill):
        raise ParameterError(
            "The result keeps no medians, as it was made without --missing impute. Use --missing "
            "skip, or run again with --missing impute."
        )
    opened = origin.open_like(base.model, location, **reading)
    data = GuardedInput(opened.allowing_missing(missing != "error"))
    job = Job.reading("predict", data, {"missing": missing}, base)
    return execute(job, options, lambda work: work.predict(base, data))
