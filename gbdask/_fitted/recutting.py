"""From one fitted model to another with other settings, reading the input as little as may be."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

from .._base.errors import InputError, ParameterError
from .._base.settings import BallSettings, ClusterSettings
from .._model import Model
from .._model.choices import Choices, finer_choices
from .._pipeline import stages
from .._pipeline.context import Context
from .._pipeline.guard import GuardedInput
from .._tree.cut import cut_tree
from .._tree.nodes import matching_leaves
from .fitted import Fitted
from .fitting import warn_of_idle
from .lineage import follow


class NoInputError(InputError):
    """The training input is gone or has changed, as opposed to being unreadable."""


class _Needs(NamedTuple):
    """What takes the input's rows, apart from splitting abnormal leaves."""

    tree: bool
    refinement: bool
    scores: bool

    def __str__(self) -> str:
        names = "a new tree", "the refinement of the balls", "new outlier scores"
        return " and ".join(name for name, needed in zip(names, self, strict=True) if needed)


def recut(
    fitted: Fitted,
    settings: BallSettings,
    clusters: ClusterSettings | None,
    context: Context,
    previous: Fitted | None = None,
) -> Fitted:
    """What a fresh fit would give or, with a warning, as much of it as needs no input.

    Its clusters are numbered afresh, unless they follow a ``previous`` model. No fresh fit equals
    an updated model, whose ids are in use, so that follows itself.
    """
    own = fitted.model.clustering
    previous = previous or (fitted if clusters and own and fitted.model.added else None)
    if clusters and own and (own.names or own.edited or fitted.model.history) and not previous:
        warnings.warn(
            "A re-cut numbers the clusters afresh, and drops names, splits and merges. With "
            "--previous (previous=), the clusters that it leaves alone keep their ids and names.",
            stacklevel=4,
        )
    new = _recut(fitted, settings, clusters, context)
    model = replace(new.model, manifest=fitted.model.manifest, history=None)
    new = replace(new, model=model, changes=None)
    return follow(new, previous, None, context) if previous else new


def _recut(
    fitted: Fitted, settings: BallSettings, clusters: ClusterSettings | None, context: Context
) -> Fitted:
    warn_of_idle(settings)
    old, lacking = fitted.model, fitted.left_out is not None
    made_for, before = old.made_for, old.cluster_settings
    if made_for and clusters and before and clusters.clusterer != before.clusterer:
        made_for = clusters.clusterer  # balls that were made for one are made anew for another
    fitted = replace(fitted, record=context.record, left_out=None)
    if (settings, made_for) == (old.settings, old.made_for) and not lacking:
        return _finish(fitted, None, clusters, context)

    made = Choices.of_model(old, old.n_rows)
    fresh = Choices.of(settings, made_for, old.transform, old.n_rows)
    if old.added is not None:
        data: GuardedInput | None = _input(fitted, "After an update, other balls take a new fit.")
        assert data is not None
        return _fit_anew(fitted, data, fresh, clusters, context)
    if made.takes_sample or not old.tree.has_planes:  # the tree cannot take the rows
        return _anew_if_possible(fitted, fresh, clusters, context)
    wanted = fresh.for_tree_of(made.tree_rows)._replace(split=old.split)
    deeper = wanted.leaf_rows < made.leaf_rows
    # Where a clusterer chose the stored depth, the user could not know it, and gets a new tree.
    chosen = lacking or (old.made_for is not None and old.settings.delta == "auto")
    if deeper and settings.delta != "auto" and not chosen:
        raise ParameterError(
            f"delta={wanted.delta:g} needs a deeper tree than the stored one, which was grown "
            f"to delta={old.delta:g}. Choose at least that, or make a fresh run."
        )
    unlike = lacking or made.refines  # what an unrefined fit would have made
    other_split = unlike if fresh.split is None else fresh.split != old.split
    other_split |= wanted.prunes_upper_tree != made.prunes_upper_tree
    needs = _Needs(deeper or other_split, fresh.refines, fresh.refines or unlike)
    is_weighted = old.weight_unit is not None
    try:
        data = _input(fitted) if any(needs) or is_weighted else _input_to_split(fitted, wanted)
    except NoInputError as error:
        if is_weighted:
            raise InputError(f"With weights, new balls have to be weighed. {error}") from error
        if clusters and clusters.noise and needs.scores:
            raise InputError(f"With noise labels, new balls need new scores. {error}") from error
        nearest = wanted._replace(delta=old.delta) if deeper else wanted
        return _lacking(_without_rows(fitted, nearest, needs, context), error, clusters, context)
    if data and needs.tree:
        return _fit_anew(fitted, data, fresh, clusters, context)
    model, known = stages.recut(old, wanted, fitted.source(data) if data else None, context)
    new = replace(fitted, model=model, known=known) if any(needs) else _with_tree(fitted, model)
    return _finish(new, data, clusters, context)


def _anew_if_possible(
    fitted: Fitted, choices: Choices, clusters: ClusterSettings | None, context: Context
) -> Fitted:
    try:
        data = _input(fitted)
    except NoInputError as error:
        return _lacking(replace(fitted, left_out="new balls"), error, clusters, context)
    return _fit_anew(fitted, data, choices, clusters, context)


def _lacking(
    fitted: Fitted, error: NoInputError, clusters: ClusterSettings | None, context: Context
) -> Fitted:
    new = _finish(fitted, None, clusters, context)
    words = f"This re-cut differs from a fresh run: it leaves out {new.left_out}. {error}"
    warnings.warn(words, stacklevel=6)
    return new


def _input(fitted: Fitted, why: str = "", otherwise: str = "") -> GuardedInput:
    try:
        return fitted.training_input()
    except InputError as error:
        raise NoInputError(f"{why} {error} {otherwise}".strip()) from error


def _input_to_split(fitted: Fitted, wanted: Choices) -> GuardedInput | None:
    """None unless this cut has abnormal leaves."""
    count = len(cut_tree(fitted.model.tree, wanted.settings, wanted.leaf_rows).unsplit)
    why = f"This cut has {count:,} abnormal leaves to split, which takes the input's rows."
    return _input(fitted, why, "With anomaly 'off' the input is not needed.") if count else None


def _without_rows(fitted: Fitted, wanted: Choices, needs: _Needs, context: Context) -> Fitted:
    old, left_out = fitted.model, str(needs)
    try:
        _input_to_split(fitted, wanted)
    except NoInputError:
        if wanted.settings == old.settings:  # another clusterer can take any balls
            model = replace(old, made_for=wanted.made_for)
            return replace(fitted, model=model, left_out="new balls that suit the clusterer")
        if old.codebook is None or wanted.settings.anomaly != old.settings.anomaly:
            raise  # to split them is all that was asked for
        left_out += ", and the splitting of abnormal leaves"
    model, _ = stages.recut(old, wanted, None, context)
    return replace(_with_tree(fitted, model), left_out=left_out)


def _with_tree(fitted: Fitted, model: Model) -> Fitted:
    """Rows keep their leaves, unless one has been split."""
    known = None
    if fitted.known and (leaves := matching_leaves(fitted.model.tree, model.tree)) is not None:
        known = fitted.known.only("leaf_ids", "outlier_scores").renumbered("leaf_ids", leaves)
    return replace(fitted, model=model, known=known)


def _fit_anew(
    fitted: Fitted,
    data: GuardedInput,
    choices: Choices,
    clusters: ClusterSettings | None,
    context: Context,
) -> Fitted:
    if fitted.model.n_used > fitted.model.n_rows - fitted.model.n_skipped:
        raise ParameterError(
            "This re-cut needs other balls, but partial_fit keeps no earlier batches to make them "
            "from. Fit all the rows, with previous= to keep the cluster ids."
        )
    model, known = stages.fit(fitted.source(data), choices, clusters, context)
    return replace(fitted, model=model, known=known).keeping_outputs(data)


def _finish(
    fitted: Fitted, data: GuardedInput | None, clusters: ClusterSettings | None, context: Context
) -> Fitted:
    """Cluster the balls or, if they are too few, finer ones."""
    if finer := finer_choices(fitted.model, clusters):
        why = f"n_clusters is more than the {len(fitted.model.balls.sizes):,} balls."
        return _fit_anew(fitted, data or _input(fitted, why), finer, clusters, context)
    fitted = fitted.keeping_outputs(data)
    return replace(fitted, model=stages.cluster_balls(fitted.model, clusters, context))
