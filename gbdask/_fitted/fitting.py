"""From an input to a fitted model."""

from __future__ import annotations

import warnings

from .._base.settings import BallSettings, ClusterSettings
from .._inputs import Source
from .._model.choices import Choices, choose
from .._pipeline import stages
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .fitted import Fitted
from .origin import Origin


def warn_of_idle(settings: BallSettings) -> None:
    if names := settings.without_effect():
        words = f"method={settings.method!r} makes no use of {', '.join(names)}."
        warnings.warn(words, stacklevel=4)


def choices_for(source: Source, balls: BallSettings, clusters: ClusterSettings | None) -> Choices:
    return choose(balls, clusters, source.n_rows, source.n_columns, source.feature_names)


def fit(
    data: GuardedInput,
    origin: Origin,
    balls: BallSettings,
    clusters: ClusterSettings | None,
    context: Context,
) -> Fitted:
    warn_of_idle(balls)
    source = data.source()
    model, known = stages.fit(source, choices_for(source, balls, clusters), clusters, context)
    return Fitted(model, origin, known, context.record).keeping_outputs(data)
