"""From rows to a model, and from a model to another cut of it."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable
from dataclasses import replace

from .. import _clusterers
from .._errors import InputError, ParameterError
from .._inputs import Source
from .._scaling import Preparation, check_spread
from .._settings import BallSettings, ClusterSettings
from .._tree.auto import auto_delta
from .._tree.cells import thin
from .._tree.cut import cut_tree
from .._tree.grow import Grower, leaf_rows
from .._tree.probe import choose_split
from .._types import Array, Model
from .anomalies import split_abnormal_leaves
from .context import Context
from .memory import grow_in_memory
from .plan import Plan, plan_for_model
from .stripes import Table, preparation_of
from .subtrees import finish_tree
from .survey import learn_scaler, survey
from .upper import settle_upper_tree
from .warmup import prepare_kernels

_PLOT_ROWS = 10_000
_PLOT_VALUES = 2**19
_log = logging.getLogger("gbdask")


def _warn_of_idle(settings: BallSettings) -> None:
    if names := settings.without_effect():
        warnings.warn(
            f"method={settings.method!r} makes no use of {', '.join(names)}.", stacklevel=4
        )


def _delta(settings: BallSettings, n: int, n_columns: int) -> float | None:
    if settings.method != "pojg":
        return None
    return float(auto_delta(n, n_columns)) if settings.delta == "auto" else settings.delta


def _grower(settings: BallSettings, split: str, delta: float | None, n: int) -> Grower:
    return Grower(split, leaf_rows(settings.method, delta, n), math.isqrt(n), settings.random_state)


def _split(settings: BallSettings, n: int, sample: Array) -> str:
    if settings.method == "cheng":
        return "2-means"
    if settings.split != "auto":
        return settings.split
    split = choose_split(n, sample)
    _log.info("Splitting by %s.", split)
    return split


def _begin(source: Source, settings: BallSettings, plan: Plan, context: Context) -> None:
    parts = ["labels", "2-means" if settings.method == "cheng" else "pairs"]
    prepare_kernels(source, settings, parts + ([] if plan.in_memory else ["upper"]), context)


def fit_balls(source: Source, settings: BallSettings, plan: Plan, context: Context) -> Model:
    """Grow the tree over all the rows, and cut it into balls."""
    _warn_of_idle(settings)
    preparation = Preparation(settings.missing == "skip", source.feature_names)
    table = Table(source, preparation, context.keep_plan(plan, "tree"))
    _begin(source, settings, plan, context)
    scaler = learn_scaler(table, settings.scale, context)
    table = table._replace(preparation=preparation._replace(scaler=scaler))
    found = survey(table, context)
    n = found.n_used
    with context.stage("survey"):
        check_spread(found.sample, source.feature_names, settings.scale is not None)
        delta = _delta(settings, n, source.n_columns)
        grower = _grower(settings, _split(settings, n, found.sample), delta, n)

    shuffled = None
    if table.plan.in_memory:
        tree = grow_in_memory(table, n, grower, context)
    else:
        outline = settle_upper_tree(table, found, grower, context)
        tree, shuffled = finish_tree(table, outline, grower, context)
    with context.stage("anomalies"):
        cut = cut_tree(tree, settings, grower.leaf_rows)
        if len(cut.unsplit):
            tree = split_abnormal_leaves(table, cut, grower, shuffled, context)
            cut = cut_tree(tree, settings, grower.leaf_rows)
    return Model(
        settings=settings,
        gamma=cut.gamma,
        delta=delta,
        split=grower.split,
        n_rows=source.n_rows,
        feature_names=source.feature_names,
        scaler=scaler,
        tree=cut.tree,
        balls=cut.balls,
        sample=thin(found.sample, min(_PLOT_ROWS, 1000 + _PLOT_VALUES // source.n_columns)).copy(),
    )


def cluster_balls(model: Model, settings: ClusterSettings, context: Context) -> Model:
    with context.stage("cluster"):
        context.report(0, 1)
        clustering = _clusterers.cluster(model.balls, settings)
        context.report(1, 1)
    return replace(model, cluster_settings=settings, clustering=clustering)


def _check_recut(model: Model, settings: BallSettings, grower: Grower, delta: float | None) -> None:
    free = {name: getattr(model.settings, name) for name in ("gamma", "delta", "anomaly")}
    if replace(settings, **free) != model.settings:
        raise ParameterError(
            "A re-cut can change only gamma, delta and anomaly; anything else needs a fresh run."
        )
    n = int(model.tree.sizes[0])
    if grower.leaf_rows < leaf_rows(settings.method, model.delta, n):
        raise ParameterError(
            f"delta={delta:g} needs a deeper tree than the stored one, which was grown to "
            f"delta={model.delta:g}. Choose at least that, or make a fresh run."
        )


def recut_balls(
    model: Model,
    settings: BallSettings,
    context: Context,
    source: Callable[[], Source],
    in_memory: bool = False,
) -> Model:
    """The balls of a fresh run with these settings. The input is opened only if it is needed."""
    _warn_of_idle(settings)
    n = int(model.tree.sizes[0])
    delta = _delta(settings, n, model.tree.centers.shape[1])
    grower = _grower(settings, model.split, delta, n)
    _check_recut(model, settings, grower, delta)
    with context.stage("anomalies"):
        cut = cut_tree(model.tree, settings, grower.leaf_rows)
        if len(cut.unsplit):
            try:
                rows = source()
            except InputError as error:
                raise InputError(
                    f"This cut has {len(cut.unsplit):,} abnormal leaves to split, which takes the "
                    f"input's rows. {error} With anomaly 'off' the input is not needed."
                ) from error
            plan = plan_for_model(rows, model, context.capacity(), in_memory)
            table = Table(rows, preparation_of(model), plan)
            _begin(rows, settings, plan, context)
            tree = split_abnormal_leaves(table, cut, grower, None, context)
            cut = cut_tree(tree, settings, grower.leaf_rows)
    return replace(
        model,
        settings=settings,
        gamma=cut.gamma,
        delta=delta,
        tree=cut.tree,
        balls=cut.balls,
        cluster_settings=None,
        clustering=None,
    )
