"""From an input to a fitted model: the balls, enough of them, and their clusters."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import partial

from .._base.errors import InputError
from .._base.settings import BallSettings, ClusterSettings
from .._clusterers.registry import cluster, with_hierarchy
from .._inputs import Source
from .._inputs.nodata import warn_of_nodata
from .._model import Model
from .._pipeline.context import Context
from .._pipeline.fit import Execution, fit_balls
from .._pipeline.guard import GuardedInput
from .._tree.auto import delta_for
from .._tree.grow import leaf_rows
from .fitted import Fitted
from .origin import Origin

_BALLS_PER_CLUSTER = 3
_GLANCE_CELLS = 2**20


def warn_of_idle(settings: BallSettings) -> None:
    if names := settings.without_effect():
        words = f"method={settings.method!r} makes no use of {', '.join(names)}."
        warnings.warn(words, stacklevel=4)


def _glance_for_nodata(source: Source, settings: BallSettings) -> None:
    """The survey sees these rows only at unit length, where a marker no longer shows."""
    if settings.scale == "unit" or (settings.metric == "cosine" and settings.scale is None):
        stop = min(source.n_rows, source.block_rows, _GLANCE_CELLS // source.n_columns + 1)
        warn_of_nodata(source.reader(0, stop).read(0, stop), source.feature_names)


def fit(
    data: GuardedInput,
    origin: Origin,
    balls: BallSettings,
    clusters: ClusterSettings | None,
    how: Execution,
) -> Fitted:
    warn_of_idle(balls)
    if clusters is not None:
        clusters.check_rows(data.source().n_rows)
    _glance_for_nodata(data.source(), balls)
    made_for = clusters.clusterer if clusters else None
    meanwhile = partial(with_hierarchy, settings=clusters)
    model, known = fit_balls(data.source(), balls, made_for, how, meanwhile)
    return finish(Fitted(model, origin, known, how.context.record), data, clusters, how)


def leaf_rows_of(model: Model) -> int:
    return leaf_rows(model.settings.method, model.delta, int(model.tree.sizes[0]))


def _finer_delta(model: Model, clusters: ClusterSettings | None) -> float | None:
    """If there are fewer balls than the clusters asked for, a delta that may give enough."""
    count, balls = clusters.n_clusters if clusters else "auto", model.balls
    if count == "auto" or count <= len(balls.sizes) or not balls.max_radii.any():
        return None
    n, rows = int(model.tree.sizes[0]), leaf_rows_of(model)
    if model.settings.delta != "auto" or model.delta is None or rows == 1 or count > n:
        return None
    if model.settings.gamma != "auto" and n >= _BALLS_PER_CLUSTER * count * rows:
        return None  # there are leaves enough, and the user's gamma prunes them
    return delta_for(max(1, rows * len(balls.sizes) // (_BALLS_PER_CLUSTER * count)), n)


def _input_for_more_balls(fitted: Fitted) -> GuardedInput:
    try:
        return fitted.training_input()
    except InputError as error:
        count = len(fitted.model.balls.sizes)
        raise InputError(f"n_clusters is more than the {count:,} balls. {error}") from error


def finish(
    fitted: Fitted, data: GuardedInput | None, clusters: ClusterSettings | None, how: Execution
) -> Fitted:
    """Make enough balls, keep the outputs that can be kept, and cluster."""
    while delta := _finer_delta(fitted.model, clusters):
        data, settings = data or _input_for_more_balls(fitted), fitted.model.settings
        finer = replace(settings, delta=delta)
        model, known = fit_balls(fitted.source(data), finer, fitted.model.made_for, how)
        fitted = replace(fitted, model=replace(model, settings=settings), known=known)
    fitted = fitted.keeping_outputs(data)
    return clustered(fitted, clusters, how.context) if clusters else fitted


def clustered(fitted: Fitted, settings: ClusterSettings, context: Context) -> Fitted:
    with context.stage("cluster"):
        context.report(0, 1)
        model = cluster(fitted.model, settings)
        context.report(1, 1)
    return replace(fitted, model=model)
