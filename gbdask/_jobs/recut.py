"""The job that cuts and clusters a stored tree again."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._base.settings import OWN_PARAMETERS, BallSettings, ClusterSettings, given
from .._model import Model
from .._storage.model import parameters_of
from .driver import Outcome, check_places, execute, open_with
from .job import Job
from .options import JobOptions
from .previous import Space, set_previous

if TYPE_CHECKING:
    from .._fitted.fitted import Fitted


def _settings(model: Model, changes: dict[str, Any]) -> tuple[BallSettings, ClusterSettings]:
    old = model.cluster_settings or ClusterSettings(random_state=model.settings.random_state)
    new = given(ClusterSettings, changes)
    if new.get("clusterer", old.clusterer) != old.clusterer:
        new = {name: getattr(ClusterSettings, name) for name in OWN_PARAMETERS} | new
    return replace(model.settings, **given(BallSettings, changes)), replace(old, **new)


def recut_job(
    result: str,
    changes: dict[str, Any],
    options: JobOptions,
    moved_to: str | None,
    previous: str | Fitted | None = None,
) -> Outcome:
    """Write what a fresh run with the changed settings would give, from the stored tree."""
    base = open_with(result, options.storage)
    model, made = base.model, base.provenance
    location = moved_to or made["input"]["location"]
    check_places(options, {"result to re-cut": result, "input": location})
    balls, clusters = _settings(model, changes)
    parameters = parameters_of(balls, clusters)
    job = Job("recut", made["input"], made["fingerprint"], parameters, base=base)
    set_previous(job, previous, options, Space(model.n_features, model.feature_names, balls))
    return execute(job, options, lambda work: work.recut(base, moved_to, balls, clusters))
