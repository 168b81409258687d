"""The job that writes a fitted estimator as a result."""

from __future__ import annotations

from typing import Any

from .._fitted.fitted import Fitted
from .._fitted.session import active_client
from .._storage.model import parameters_of
from .._storage.secrets import StorageOptions
from .._views.progress import fit_progress
from .driver import check_places, execute
from .job import Job
from .options import ClusterOptions, JobOptions


def save_job(
    fitted: Fitted, location: str, overwrite: bool, options: dict[str, Any] | None
) -> None:
    model, origin = fitted.model, fitted.origin
    parameters = parameters_of(model.settings, model.cluster_settings)
    job = Job("save", origin.description, origin.fingerprint, parameters)
    cluster = ClusterOptions(borrow=(lambda: None) if fitted.in_memory else active_client)
    with fit_progress(fitted.in_memory) as progress:
        storage = StorageOptions.for_url(location, options)
        how = JobOptions(location, overwrite, None, cluster, storage, progress)
        check_places(how, {"input": origin.description["location"]})
        execute(job, how, lambda work: work.save(fitted))
