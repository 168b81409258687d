"""The job that cuts and clusters a stored tree again."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from .._settings import OWN_PARAMETERS, BallSettings, ClusterSettings
from .._storage.model import parameters_of
from .._types import Model
from .driver import Outcome, check_places, execute, open_with
from .job import Job
from .options import JobOptions
from .previous import Space, set_previous


@dataclass
class RecutRequest:
    result: str
    balls: dict[str, Any] = field(default_factory=dict)  # the settings that change
    clusters: dict[str, Any] = field(default_factory=dict)
    previous: str | None = None
    input: str | None = None  # where the input is now, if it has moved


def _settings(model: Model, request: RecutRequest) -> tuple[BallSettings, ClusterSettings]:
    old = model.cluster_settings or ClusterSettings(random_state=model.settings.random_state)
    changes = dict(request.clusters)
    if changes.get("clusterer", old.clusterer) != old.clusterer:
        changes = {name: getattr(ClusterSettings, name) for name in OWN_PARAMETERS} | changes
    return replace(model.settings, **request.balls), replace(old, **changes)


def recut_job(request: RecutRequest, options: JobOptions) -> Outcome:
    """Write what a fresh run with other settings would give, from the stored tree."""
    base = open_with(request.result, options.storage)
    model, made = base.model, base.provenance
    location = request.input or made["input"]["location"]
    check_places(options, {"result to re-cut": request.result, "input": location})
    balls, clusters = _settings(model, request)
    parameters = parameters_of(balls, clusters)
    job = Job("recut", made["input"], made["fingerprint"], parameters, base=base)
    set_previous(
        job, request.previous, options, Space(model.n_features, model.feature_names, balls)
    )
    return execute(job, options, lambda work: work.recut(base, request.input, balls, clusters))
