"""The job on one page: `fit`, `update`, `recut` and `label` (a prediction), as lists of stages.

Each comment names a stage as progress bars and records do, and says what it reads: the *input*,
a *sample* that the survey kept, the *scratch* copy of the rows, or nothing. A default job reads
the input three times and scratch once; with ``max_samples``, the input twice. Per-row values that
a stage keeps are `Known`.
"""

from __future__ import annotations

import contextlib
import warnings
from dataclasses import replace
from functools import partial

from .._base.errors import InputError
from .._base.settings import BallSettings, ClusterSettings
from .._base.stats import drawn
from .._base.types import Array, Codebook
from .._clusterers.groups import number_by_first_ball
from .._clusterers.registry import automatic_labels, cluster, with_labels
from .._clusterers.roundness import straight_borders
from .._continuity import intake
from .._continuity.following import continued_borders, starting_balls, with_previous_clusters
from .._continuity.hysteresis import held_centers
from .._continuity.stretches import Stretches
from .._inputs import Source
from .._inputs.numpy_arrays import ArrayInput
from .._inputs.read_options import Options
from .._model import Model
from .._model.choices import Choices, choose, finer_choices
from .._refinement.far_rows import within_borders
from .._tree.cut import Cut
from .added_rows import sample_added
from .anomalies import cut_balls
from .assignment import assign_rows
from .context import Context
from .guard import GuardedInput
from .label import Known, Store, Tally, known_values, label_rows
from .partitions import PreparedInput
from .preparing import learn_and_project, plan_growth, plan_labels, plan_sample, project_once
from .refine import Refinement, move_centers
from .sampling import draw_sample
from .subtrees import finish_tree, grow_in_memory, grow_subtrees, shuffle_rows
from .survey import Survey, Wanted, survey, survey_rows
from .upper import settle_upper_tree
from .warmup import prepare_to_grow
from .weighing import check_weights, weigh_balls

_ANY_COUNT = ClusterSettings(n_clusters=1)  # for the hierarchy, which serves them all
_PLOT_ROWS = 10_000
_PLOT_VALUES = 2**19


def fit(
    source: Source,
    choices: Choices,
    clusters: ClusterSettings | None,
    context: Context,
    previous: Model | None = None,
    borders: bool = True,
) -> tuple[Model, Known | None]:
    """From rows to clusters. The caller then gives the last stage, `label`, a place to write.

    A default job has ``split == "means"``, refines its balls, and makes them for "merge".
    Without ``borders`` it never straightens them.
    """
    # weights (only those, if there are any): check them, and find their mean.
    source = check_weights(source, context)
    # survey (input, once for each step that learns): learn the transform.
    # project (input, if there are axes): keep the projected rows, to stand for the input below.
    choices = learn_and_project(source, choices, context)
    rows = grown = plan_growth(source, choices, context)
    if choices.takes_sample:
        # sample (input): check every value, and keep the rows that stand for it until `assign`.
        grown = plan_sample(draw_sample(rows, choices.grown_rows, context), choices, context)

    # survey (input): check every value, and take the samples.
    found = survey_rows(grown, choices, context)
    choices = choices.given(found.n_used, found.sample)
    prepare_to_grow(rows, choices, context)

    if grown.plan.in_memory and choices.split != "means":
        # subtrees (input): the whole tree at once.
        tree, shuffled = grow_in_memory(grown, choices, context), None
    else:
        # upper tree (sample; unless by "means", the input): split what is too large for one task.
        upper_tree = settle_upper_tree(grown, found, choices, context)
        # shuffle (input): write the rows to scratch, grouped by the upper tree's leaves.
        upper = shuffle_rows(grown, upper_tree, context)
        # subtrees (scratch): grow the tree below each of those leaves.
        grow_subtrees(upper, choices, grown.plan, context)
        # coverage (scratch, if upper nodes may be pruned): count the rows within their radii.
        tree, shuffled = finish_tree(upper, choices, grown.plan, context)
        del upper, upper_tree

    # anomalies (part of scratch): prune the tree into balls, and split the abnormal ones.
    cut = cut_balls(tree, choices, grown, shuffled, context)
    model = _model_of(cut, choices, _for_plots(found.sample), grown.source.n_rows - found.n_used)
    model = replace(model, weight_unit=source.weight_unit)
    del tree, shuffled, cut, grown

    known = labels = None
    if choices.refines:
        model, known, labels = refine(
            rows, model, choices, found, context, clusters, previous, borders
        )
    else:
        # assign (input, if the weights differ): add up the weight of each ball.
        model = weigh_balls(model, rows, context)

    if finer := finer_choices(model, clusters):  # more clusters are wanted than there are balls
        del model, known, found
        return fit(source, finer, clusters, context, previous, borders)
    # cluster (nothing): cut at the count asked for, or run another clusterer, on the client.
    if labels is not None:
        return with_labels(cluster_balls(model, clusters, context), labels), known
    return cluster_balls(model, clusters, context, previous), known


def refine(
    rows: PreparedInput,
    model: Model,
    choices: Choices,
    found: Survey,
    context: Context,
    clusters: ClusterSettings | None = None,
    previous: Model | None = None,
    borders: bool = True,
) -> tuple[Model, Known | None, Array | None]:
    """From a tree's balls to refined ones, and their labels if ``previous`` borders decide them.

    Round clusters that overlap get straight borders, which `assign` has to know. So where groups
    seem to overlap in a large input, the sample alone is clustered first.
    """
    start = starting_balls(model, previous) if previous else None
    if not choices.keeps_planes:
        model.tree = model.tree.without_planes()  # in place, or the caller would hold their memory
    model = replace(model, balls=start or model.balls)
    # refine (sample, three times or a few more): move the centres, as k-means would.
    centers = move_centers(model.balls, found, context)
    centers = held_centers(centers, start.centers) if start else centers
    centers_for = partial(_centers_for, context=context) if choices.takes_sample else None
    steps = Refinement(rows, found, context, centers, centers_for)
    model = steps.with_codebook(model)
    del centers

    borders = borders and choices.made_for == "merge" and (not previous or previous.has_borders)
    is_large = choices.takes_sample or choices.refining_stride > 1
    looks_first = borders and is_large and not found.is_weighted and steps.hangs_together(model)
    # assign (input): send every row to its nearest centre, and measure the balls.
    # far rows (those that `assign` set aside, after a sample): give them balls of their own.
    model = steps.estimate(model) if looks_first else steps.fill(model)[0]
    # links (sample): measure how the balls touch.
    model, codebook, labels = steps.link(model), None, None

    if borders and not finer_choices(model, clusters):
        # cluster (nothing)
        model, codebook, labels = find_borders(model, clusters, context, previous)
    if codebook is None and not looks_first:
        return model, steps.known, None
    # assign (input), within any borders; links (nothing), for the balls' new measures.
    model, kept = steps.fill(replace(model, codebook=codebook or model.codebook))
    model = steps.link(model)
    if codebook is not None and kept[len(codebook.centers) :].any():
        # cluster (nothing): far rows got balls after the borders were drawn.
        labels = automatic_labels(cluster_balls(model, _ANY_COUNT, context))
        codebook = within_borders(model.codebook, labels, model.balls.mass)
        return replace(model, codebook=codebook), steps.known, None
    if codebook is None or labels is None:
        return model, steps.known, None
    return model, steps.known, number_by_first_ball(labels[kept[: len(labels)]])


def find_borders(
    model: Model, clusters: ClusterSettings | None, context: Context, previous: Model | None
) -> tuple[Model, Codebook | None, Array | None]:
    """Of the automatic clusters, or of those kept from ``previous``, and then also their labels.

    The automatic ones do not depend on the count asked for, so a re-cut still equals a fresh fit.
    """
    model = cluster_balls(model, clusters if previous else _ANY_COUNT, context, previous)
    with context.stage("cluster"):
        if previous is None:
            return model, straight_borders(model, automatic_labels(model)), None
        return model, *continued_borders(model, previous)


def update(
    model: Model,
    staying: Array,
    source: Source | None,
    places: Stretches,
    context: Context,
    weights: Array | None = None,
) -> tuple[Model, Known | None, intake.Departure]:
    """Add the rows at these ``places`` of the input. ``staying`` counts each ball's old rows.

    If the model is weighted, those have these ``weights``.
    """
    model = intake.ready_to_grow(model)
    if source is None:
        found = intake.departure(model, model, 0)
        return intake.with_rows(model, staying, None, weights), None, found
    source = check_weights(source, context, model.weight_unit or 1.0, places)
    model = replace(model, weight_unit=source.weight_unit)
    with contextlib.suppress(InputError):  # the survey names the row by its place in the input
        project_once(model, source, context)
    rows = plan_labels(model, source, context)

    # survey (added rows): check every value, and keep a sample among the recent rows.
    latest, each = sample_added(rows, places, intake.most_sampled(model), context)
    model = before = intake.remember(model, latest)

    # new clusters (the model's samples): cluster old and recent rows together, on the client.
    with context.stage("new clusters"):
        context.report(0, 1)
        if len(latest):
            own, own_balls = _fit_here(intake.pooled_rows(model), context)
            model = intake.with_new_groups(model, own, own_balls, len(latest), each)
        found = intake.departure(before, model, len(latest))
        context.report(1, 1)

    # assign (added rows): send each to its nearest centre, old or new, and add it to that ball.
    (sums, *_), known = assign_rows(rows, model, context)
    return intake.with_rows(model, staying, sums, weights), known, found


def _fit_here(X: Array, context: Context, clustered: bool = True) -> tuple[Model, Array]:
    """A default fit of some transformed rows, up to its hierarchy, and the ball of each row."""
    here = Context(None, context.scratch, in_memory=True)
    with warnings.catch_warnings(action="ignore"):  # about the data, which the first fit gave
        source = GuardedInput(ArrayInput(X, Options())).source()
        choices = choose(BallSettings(), _ANY_COUNT, *X.shape)
        model, known = fit(source, choices, _ANY_COUNT if clustered else None, here, borders=False)
    assert known is not None
    return model, known_values(known, known.rules(), "ball_ids", 0, len(X))


def _centers_for(X: Array, context: Context) -> Array:
    return _fit_here(X, context, clustered=False)[0].balls.centers


def recut(
    model: Model, choices: Choices, source: Source | None, context: Context
) -> tuple[Model, Known | None]:
    """Other balls from a model's tree. Without the input they are neither split nor refined."""
    source = source and check_weights(source, context, model.weight_unit)
    if source and choices.refines:
        project_once(model, source, context)
    rows = plan_labels(model, source, context, choices) if source else None
    if rows:
        rows = rows._replace(only_weighty=True)
        prepare_to_grow(rows, choices, context)
    # anomalies (input, if a leaf is abnormal)
    cut = cut_balls(model.tree, choices, rows, None, context)
    unit, model = model.weight_unit, _model_of(cut, choices, model.sample, model.n_skipped)
    model = replace(model, weight_unit=unit)
    if not (rows and choices.refines):
        return weigh_balls(model, rows, context) if rows else model, None
    # survey (input), refine (sample), assign (input), links (sample)
    found = survey(rows, context, Wanted(refining_stride=choices.refining_stride))
    model, known, _ = refine(rows, model, choices, found, context)
    return cluster_balls(model, None, context), known


def label(
    model: Model,
    rows: Source | Known,
    target: Store,
    context: Context,
    outside: bool = False,
    weights: Source | None = None,
) -> Tally:
    """The end of a fit, and all of a prediction. It may also count the rows ``outside``."""
    # labels (what is known of the rows, or else the input): write each row's outputs.
    if isinstance(rows, Source):  # or each task would bring its own copy of the axes
        project_once(model, rows, context)
    planned = rows if isinstance(rows, Known) else plan_labels(model, rows, context, None, outside)
    return label_rows(model, planned, target, context, ["outside"] * outside, weights)


def cluster_balls(
    model: Model, settings: ClusterSettings | None, context: Context, previous: Model | None = None
) -> Model:
    if settings is None:
        return replace(model, cluster_settings=None, clustering=None)
    with context.stage("cluster"):
        context.report(0, 1)
        model = cluster(model, settings)
        model = with_previous_clusters(model, previous) if previous else model
        context.report(1, 1)
    return model


def _model_of(cut: Cut, choices: Choices, sample: Array, n_skipped: int) -> Model:
    assert choices.split is not None
    return Model(
        settings=choices.settings,
        gamma=cut.gamma,
        delta=choices.delta,
        split=choices.split,
        n_rows=choices.n_rows,
        n_skipped=n_skipped,
        transform=choices.transform,
        tree=cut.tree,
        balls=cut.balls,
        sample=sample,
        made_for=choices.made_for,
    )


def _for_plots(sample: Array) -> Array:
    return drawn(sample, min(_PLOT_ROWS, 1000 + _PLOT_VALUES // sample.shape[1]))
