"""From rows to balls, and from a tree to another cut of it."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from .._base.settings import BallSettings
from .._base.stats import drawn
from .._base.types import Array, Tree
from .._inputs import Source
from .._inputs.nodata import warn_of_nodata
from .._model import Model
from .._transform import Transform
from .._transform.learning import check_spread
from .._tree.cut import cut_tree
from .._tree.grow import Grower, leaf_rows
from .._tree.probe import choose_split
from .._tree.upper.sampled import Sampling
from .anomalies import split_abnormal_leaves
from .context import Context
from .label import Known
from .partitions import PreparedInput
from .plan import known_split, make_plan, refining_stride, resolve_delta
from .refine import refine_balls
from .shuffle import Shuffled
from .subtrees import finish_tree
from .survey import Survey, Wanted, learn_transform, survey
from .upper import settle_upper_tree
from .warmup import prepare_kernels

_PIVOT_ROWS = 200  # of every sqrt(n), so that pivots are taken from dozens of rows for each leaf
_PLOT_ROWS = 10_000
_PLOT_VALUES = 2**19
_log = logging.getLogger("gbdask")


class Execution(NamedTuple):
    """How the work is done. Nothing here affects the result."""

    context: Context
    in_memory: bool = False  # the source is an array in this process
    subtree_rows: int | None = None
    keep_rows: bool = True  # whether per-row outputs that refinement comes by are wanted


def _grower(model: Model) -> Grower:
    n, settings = int(model.tree.sizes[0]), model.settings
    return _new_grower(settings, model.split, model.delta, n, model.n_rows, model.n_features)


def _new_grower(
    settings: BallSettings, split: str, delta: float | None, n: int, n_rows: int, n_features: int
) -> Grower:
    most = Sampling.of(n_rows, n_features).largest_leaf if split == "means" else 0
    leaf, root = leaf_rows(settings.method, delta, n), math.isqrt(n)
    stride = max(1, root // _PIVOT_ROWS)
    return Grower(split, leaf, root, settings.random_state, means_rows=most, means_stride=stride)


def _warm_up(
    prepared: PreparedInput,
    settings: BallSettings,
    made_for: str | None,
    split: str | None,
    context: Context,
) -> None:
    parts = ["routes", {"means": "means", "2-means": "2-means"}.get(split or "", "pairs")]
    parts += ["refine" if settings.refines(made_for) else "scores"]
    parts += ["merge"] * (made_for == "merge")
    parts += ["upper"] * (not prepared.plan.in_memory and split != "means")
    prepare_kernels(prepared.source, prepared.transform, parts, context)


def _grow(
    prepared: PreparedInput, found: Survey, grower: Grower, context: Context
) -> tuple[Tree, Shuffled | None]:
    if not prepared.plan.in_memory or grower.split == "means":
        upper_tree = settle_upper_tree(prepared, found, grower, context)
        return finish_tree(prepared, upper_tree, grower, context)
    with context.stage("subtrees"):
        n, context.record.subtrees = found.n_used, 1
        tree = grower.grow_on_threads(prepared.copy(n), lambda done: context.report(done, n))
        context.report(n, n)
    return tree, None


def fit_balls(
    source: Source,
    settings: BallSettings,
    made_for: str | None,
    how: Execution,
    meanwhile: Callable[[Model], Model] | None = None,
) -> tuple[Model, Known | None]:
    """Grow the tree over all the rows, cut it into balls, and refine those if asked.

    ``meanwhile`` is for `refine_balls`.
    """
    context, names = how.context, source.feature_names
    capacity = context.capacity()
    plan = make_plan(
        source, settings, made_for, capacity, how.subtree_rows, in_memory=how.in_memory
    )
    plan = context.keep_plan(plan, f"tree-{settings.delta}")
    prepared = PreparedInput(source, Transform.of(settings, source.n_columns, names), plan)
    split = known_split(settings, made_for)
    _warm_up(prepared, settings, made_for, split, context)
    transform, unscaled = learn_transform(prepared, settings, context)
    prepared = prepared._replace(transform=transform)
    wanted = Wanted(
        outermost=split != "means" and plan.n_rows > plan.subtree_rows,
        upper_stride=Sampling.of(plan.n_rows, source.n_columns).stride * (split in (None, "means")),
        refining_stride=refining_stride(settings, made_for, source),
    )
    found = survey(prepared, context, wanted)
    n = found.n_used
    with context.stage("survey"):
        if unscaled is not None or not transform.changes_rows:
            warn_of_nodata(found.sample if unscaled is None else unscaled, names)
        check_spread(found.sample, names, transform.changes_rows)
        delta = resolve_delta(settings, made_for, n, plan.n_columns)
        if split is None:
            split = choose_split(n, found.sample)
            _log.info("Splitting by %s.", split)
            _warm_up(prepared, settings, made_for, split, context)
        grower = _new_grower(settings, split, delta, n, source.n_rows, source.n_columns)

    tree, shuffled = _grow(prepared, found, grower, context)
    with context.stage("anomalies"):
        cut = cut_tree(tree, settings, grower.leaf_rows)
        if len(cut.unsplit):
            tree = split_abnormal_leaves(prepared, cut, grower, shuffled, context)
            cut = cut_tree(tree, settings, grower.leaf_rows)
    del tree, shuffled
    model = Model(
        settings=settings,
        gamma=cut.gamma,
        delta=delta,
        split=split,
        n_rows=source.n_rows,
        transform=transform,
        tree=cut.tree,
        balls=cut.balls,
        sample=_for_plots(found.sample),
        made_for=made_for,
    )
    if not settings.refines(made_for):
        return model, None
    return refine_balls(prepared, model, found, context, how.keep_rows, meanwhile)


def _for_plots(sample: Array) -> Array:
    return drawn(sample, min(_PLOT_ROWS, 1000 + _PLOT_VALUES // sample.shape[1]))


def prepare_for(
    model: Model, source: Source, how: Execution, outside: bool = False
) -> PreparedInput:
    """Rows to be sent through a finished model, and perhaps tested for lying ``outside`` it."""
    capacity, n_nodes = how.context.capacity(), len(model.tree.left)
    plan = make_plan(
        source, model.settings, model.made_for, capacity, in_memory=how.in_memory, n_nodes=n_nodes
    )
    parts = ["refine"] if model.codebook is not None else ["scores", *["outside"] * outside]
    prepare_kernels(source, model.transform, ["routes", *parts], how.context)
    return PreparedInput(source, model.transform, how.context.keep_plan(plan, "labels"))


def recut_tree(model: Model, source: Callable[[int], Source] | None, how: Execution) -> Model:
    """Cut the tree by the model's settings and delta, into balls that are not refined.

    ``source`` is called only if there are abnormal leaves to split, with their number. Without
    it they stay whole.
    """
    grower, settings = _grower(model), model.settings
    with how.context.stage("anomalies"):
        cut = cut_tree(model.tree, settings, grower.leaf_rows)
        if source and len(cut.unsplit):
            prepared = prepare_for(model, source(len(cut.unsplit)), how)
            _warm_up(prepared, settings, model.made_for, model.split, how.context)
            tree = split_abnormal_leaves(prepared, cut, grower, None, how.context)
            cut = cut_tree(tree, settings, grower.leaf_rows)
    return replace(
        model,
        gamma=cut.gamma,
        tree=cut.tree,
        balls=cut.balls,
        cluster_settings=None,
        clustering=None,
        codebook=None,
        surroundings=None,
        graph=None,
    )


def refine_again(model: Model, source: Source, how: Execution) -> tuple[Model, Known | None]:
    """Refine the balls of `recut_tree` as a fresh run would."""
    prepared = prepare_for(model, source, how)
    _warm_up(prepared, model.settings, model.made_for, model.split, how.context)
    stride = refining_stride(model.settings, model.made_for, source)
    found = survey(prepared, how.context, Wanted(refining_stride=stride))
    return refine_balls(prepared, model, found, how.context, how.keep_rows)
