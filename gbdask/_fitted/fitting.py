"""From an input to a fitted model."""

from __future__ import annotations

import warnings
from dataclasses import replace

from .._base.settings import BallSettings, ClusterSettings
from .._base.text import listed
from .._inputs import Source
from .._inputs.manifest import manifest_of
from .._model import Model
from .._model.choices import Choices, choose
from .._pipeline import stages
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .fitted import Fitted
from .lineage import follow
from .origin import Origin
from .pitfalls import warn_of_pitfalls


def warn_of_idle(settings: BallSettings) -> None:
    if names := settings.without_effect():
        words = f"method={settings.method!r} makes no use of {', '.join(names)}."
        warnings.warn(words, stacklevel=4)


def choices_for(source: Source, balls: BallSettings, clusters: ClusterSettings | None) -> Choices:
    if clusters and source.weights:  # the least size is a weight, and they are yet to be added up
        clusters = replace(clusters, min_cluster_size=None)
    shape, sparse = (source.n_rows, source.n_columns), source.row_entries is not None
    return choose(balls, clusters, *shape, source.feature_names, sparse)


def _warn_of_other_options(old: Model, clusters: ClusterSettings | None, source: Source) -> None:
    """A refit takes no options from its previous model, and one is easily forgotten."""
    before = old.cluster_settings
    others = [
        f"{name}={getattr(before, name)!r}"
        for name in ("clusterer", "n_clusters", "min_cluster_size", "noise")
        if before and clusters and getattr(before, name) != getattr(clusters, name)
    ]
    if old.weight_unit is not None and source.weights is None:
        others.append("weights")
    if others:
        warnings.warn(
            f"The previous clusters were made with {listed(others)}, and these are not, so they "
            "may differ much. To keep them, give the same options.",
            stacklevel=2,
        )


def fit(
    data: GuardedInput,
    origin: Origin,
    balls: BallSettings,
    clusters: ClusterSettings | None,
    context: Context,
    previous: Fitted | None = None,
) -> Fitted:
    warn_of_idle(balls)
    source = data.source()
    choices = choices_for(source, balls, clusters)
    if previous is not None:
        _warn_of_other_options(previous.model, clusters, source)
    model, known = stages.fit(
        source, choices, clusters, context, previous.model if previous else None
    )
    if clusters is not None and clusters.clusterer == "merge":
        warn_of_pitfalls(model)
    model = replace(model, manifest=manifest_of(data.input, source))
    fitted = Fitted(model, origin, known, context.record).keeping_outputs(data)
    return follow(fitted, previous, data, context) if previous else fitted
