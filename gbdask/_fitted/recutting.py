"""From one fitted model to another with other settings, reading the input as little as may be."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple

from .._base.errors import InputError, ParameterError
from .._base.settings import BallSettings, ClusterSettings
from .._inputs import Source
from .._model import Model
from .._pipeline.fit import Execution, fit_balls, recut_tree, refine_again, resolve_delta
from .._pipeline.guard import GuardedInput
from .._tree.nodes import matching_leaves
from .fitted import Fitted
from .fitting import finish, leaf_rows_of, warn_of_idle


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
    fitted: Fitted, settings: BallSettings, clusters: ClusterSettings | None, how: Execution
) -> Fitted:
    """What a fresh fit would give or, with a warning, as much of it as needs no input."""
    warn_of_idle(settings)
    old, lacking = fitted.model, fitted.left_out is not None
    made_for, before = old.made_for, old.cluster_settings
    if made_for and clusters and before and clusters.clusterer != before.clusterer:
        made_for = clusters.clusterer  # balls that were made for one are made anew for another
    fitted = replace(fitted, record=how.context.record, left_out=None)
    if (settings, made_for) == (old.settings, old.made_for) and not lacking:
        return finish(fitted, None, clusters, how)

    delta = resolve_delta(settings, made_for, int(old.tree.sizes[0]), old.tree.centers.shape[1])
    wanted = replace(old, settings=settings, made_for=made_for, delta=delta)
    deeper, refines = leaf_rows_of(wanted) < leaf_rows_of(old), settings.refines(made_for)
    # Where a clusterer chose the stored depth, the user could not know it, and gets a new tree.
    chosen = lacking or (old.made_for is not None and old.settings.delta == "auto")
    if deeper and settings.delta != "auto" and not chosen:
        raise ParameterError(
            f"delta={wanted.delta:g} needs a deeper tree than the stored one, which was grown "
            f"to delta={old.delta:g}. Choose at least that, or make a fresh run."
        )
    unlike = lacking or old.codebook is not None  # what an unrefined fit would have made
    other_split = settings.split == "auto" and settings.method != "cheng"
    other_split &= old.split != "means" if refines else unlike
    needs = _Needs(deeper or other_split, refines, refines or unlike)
    try:
        new, data = (
            _from_rows(fitted, wanted, needs, how) if any(needs) else _cut(fitted, wanted, how)
        )
    except NoInputError as error:
        if clusters and clusters.noise and needs.scores:
            raise InputError(f"With noise labels, new balls need new scores. {error}") from error
        nearest = replace(wanted, delta=old.delta) if deeper else wanted
        new = finish(_without_rows(fitted, nearest, needs, how), None, clusters, how)
        words = f"This re-cut differs from a fresh run: it leaves out {new.left_out}. {error}"
        warnings.warn(words, stacklevel=4)
        return new
    return finish(new, data, clusters, how)


def _input(fitted: Fitted, why: str = "", otherwise: str = "") -> GuardedInput:
    try:
        return fitted.training_input()
    except InputError as error:
        raise NoInputError(f"{why} {error} {otherwise}".strip()) from error


def _from_rows(
    fitted: Fitted, wanted: Model, needs: _Needs, how: Execution
) -> tuple[Fitted, GuardedInput | None]:
    data = _input(fitted)
    source = fitted.source(data)
    if needs.tree:
        model, known = fit_balls(source, wanted.settings, wanted.made_for, how)
    else:
        model, known = recut_tree(wanted, lambda _: source, how), None
        if needs.refinement:
            model, known = refine_again(model, source, how)
    return replace(fitted, model=model, known=known), data


def _without_rows(fitted: Fitted, wanted: Model, needs: _Needs, how: Execution) -> Fitted:
    try:
        return replace(_cut(fitted, wanted, how)[0], left_out=str(needs))
    except NoInputError:
        if fitted.model.codebook is not None and wanted.settings != fitted.model.settings:
            if wanted.settings.anomaly != fitted.model.settings.anomaly:
                raise  # to split them is all that was asked for
            whole = _with_tree(fitted, recut_tree(wanted, None, how))
            return replace(whole, left_out=f"{needs}, and the splitting of abnormal leaves")
        if wanted.settings != fitted.model.settings:
            raise
    model = replace(fitted.model, made_for=wanted.made_for)  # another clusterer can take any balls
    return replace(fitted, model=model, left_out="new balls that suit the clusterer")


def _cut(fitted: Fitted, wanted: Model, how: Execution) -> tuple[Fitted, GuardedInput | None]:
    """Rows keep their leaves, unless an abnormal one has to be split."""
    data = None

    def source(n_leaves: int) -> Source:
        nonlocal data
        why = f"This cut has {n_leaves:,} abnormal leaves to split, which takes the input's rows."
        data = _input(fitted, why, "With anomaly 'off' the input is not needed.")
        return fitted.source(data)

    return _with_tree(fitted, recut_tree(wanted, source, how)), data


def _with_tree(fitted: Fitted, model: Model) -> Fitted:
    known = None
    if fitted.known and (leaves := matching_leaves(fitted.model.tree, model.tree)) is not None:
        known = fitted.known.only("leaf_ids", "outlier_scores").renumbered("leaf_ids", leaves)
    return replace(fitted, model=model, known=known)
