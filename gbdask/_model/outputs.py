"""What a model says about each row, declared once for memory, lazy arrays, results and exports.

Opening a result reads this module, so each rule imports its kernels only when it is made.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._base.types import SKIPPED, Array, Membership
from . import Model

ROWS = "rows"
"""What a rule names as an input to get the prepared rows themselves."""


class Function(Protocol):
    def __call__(self, *args: Any, **kwargs: Any) -> Array: ...


class Rule(NamedTuple):
    """``function`` is a named tuple, which lets it travel through scratch as plain data."""

    function: Function
    inputs: tuple[str, ...]


class RowOutput(NamedTuple):
    rule: Callable[[Model], Rule] | None  # None if it is given with the rows
    dtype: str
    path: str | None = None  # in a result
    title: str | None = None  # in an export, which makes it public

    @property
    def skipped(self) -> float:
        """What a row with a missing value gets."""
        return SKIPPED if self.dtype == "int32" else np.nan


class LookUp(NamedTuple):
    table: Array

    def __call__(self, ids: Array) -> Array:
        return self.table.take(ids)


class _AtRoot(NamedTuple):
    def __call__(self, X: Array) -> Array:
        return np.zeros(len(X), np.int32)


class _LabelsOrNoise(NamedTuple):
    labels: Array
    noise_scores: Array

    def __call__(self, balls: Array, scores: Array) -> Array:
        return np.where(scores > self.noise_scores.take(balls), SKIPPED, self.labels.take(balls))


class _Probabilities(NamedTuple):
    membership: Membership

    def __call__(self, balls: Array, scores: Array, labels: Array) -> Array:
        usual = self.membership.usual_scores.take(balls)
        density = np.divide(usual, scores, out=np.ones_like(scores), where=scores > usual)
        return np.asarray(self.membership.firmness.take(balls) * density * (labels != SKIPPED))


def _leaf_ids(model: Model) -> Rule:
    from .._tree.routing import leaf_router

    if not model.tree.has_planes:
        return Rule(_AtRoot(), (ROWS,))
    return Rule(leaf_router(model.tree), (ROWS,))


def _ball_ids(model: Model) -> Rule:
    from .._refinement.divisions import ball_search
    from .._tree.nodes import owners

    if model.codebook is not None:
        return Rule(ball_search(model.codebook), (ROWS,))
    return Rule(LookUp(owners(model.tree, model.balls.nodes)), ("leaf_ids",))


def _squares(model: Model) -> Rule:
    from .._refinement.surroundings import SquaresToCenters

    assert model.codebook is not None
    return Rule(SquaresToCenters(model.codebook.centers), (ROWS, "ball_ids"))


def _outlier_scores(model: Model) -> Rule:
    from .._refinement.surroundings import LocalScorer
    from .._tree.assign import make_scorer

    if model.codebook is not None and model.surroundings is not None:
        return Rule(LocalScorer(model.surroundings), ("squares", "ball_ids"))
    return Rule(make_scorer(model.tree), (ROWS, "leaf_ids"))


def _membership(model: Model) -> Membership:
    assert model.clustering is not None and model.clustering.membership is not None
    return model.clustering.membership


def _labels(model: Model) -> Rule:
    assert model.clustering is not None and model.cluster_settings is not None
    labels = model.clustering.labels.astype(np.int32)
    if not model.cluster_settings.noise:
        return Rule(LookUp(labels), ("ball_ids",))
    rule = _LabelsOrNoise(labels, _membership(model).noise_scores)
    return Rule(rule, ("ball_ids", "outlier_scores"))


def _probabilities(model: Model) -> Rule:
    return Rule(_Probabilities(_membership(model)), ("ball_ids", "outlier_scores", "labels"))


def _outside(model: Model) -> Rule:
    from .._refinement.search import Index
    from .._refinement.surroundings import NearestBalls
    from .._tree.assign import make_envelope

    balls = model.balls
    if model.codebook is None:
        return Rule(make_envelope(model.tree, balls), (ROWS, "ball_ids"))
    rule = NearestBalls(Index.of(model.codebook), balls.centers, balls.max_radii)
    return Rule(rule, (ROWS, "ball_ids"))


OUTPUTS = {
    "labels": RowOutput(_labels, "int32", "labels", "label"),
    "ball_ids": RowOutput(_ball_ids, "int32", "ball_ids", "ball_id"),
    "outlier_scores": RowOutput(_outlier_scores, "float32", "outlier_scores", "outlier_score"),
    "probabilities": RowOutput(_probabilities, "float32", "probabilities", "probability"),
    "leaf_ids": RowOutput(_leaf_ids, "int32", "tree/leaf_ids"),
    "squares": RowOutput(_squares, "float64"),  # of the distance to its refined ball's centre
    "outside": RowOutput(_outside, "bool"),  # whether the row lies in no ball
    "weights": RowOutput(None, "float64", "weights"),
}
STORED = tuple(name for name, output in OUTPUTS.items() if output.path and output.rule)
PUBLIC = tuple(name for name, output in OUTPUTS.items() if output.title)
OF_BALLS = ("leaf_ids", "ball_ids", "outlier_scores")
"""These do not depend on the clusters, and all that do follow from them without the input."""


def outputs_of(model: Model, names: tuple[str, ...]) -> tuple[str, ...]:
    """Those that this model has: balls that were not clustered have fewer."""
    return names if model.clustering else tuple(name for name in names if name in OF_BALLS)


def stored_for(model: Model) -> tuple[str, ...]:
    """The per-row arrays of its result."""
    return outputs_of(model, STORED) + ("weights",) * (model.weight_unit is not None)


def make_rules(model: Model, names: Iterable[str], given: dict[str, Rule]) -> dict[str, Rule]:
    """The rules for these outputs and for all that they take. Those ``given`` are not made."""
    rules: dict[str, Rule] = {}
    pending = list(names)
    while pending:
        name = pending.pop()
        if name in OUTPUTS and name not in rules and (rule := OUTPUTS[name].rule):
            rules[name] = given.get(name) or rule(model)
            pending += rules[name].inputs
    return rules


def outputs_for(model: Model, rows: Array, *names: str) -> list[Array]:
    """Of a few rows that have been transformed already."""
    rules, values = make_rules(model, names, {}), {ROWS: np.ascontiguousarray(rows)}

    def value(name: str) -> Array:
        if name not in values:
            values[name] = rules[name].function(*map(value, rules[name].inputs))
        return values[name]

    return list(map(value, names))
