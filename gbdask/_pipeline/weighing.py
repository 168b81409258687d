"""The pass over the weights alone: check each of them, and find the weight of a usual row.

Tests of chance count rows, so a ball's *mass* is its weight in units of that mean. Then only the
ratios of the weights matter, and equal weights are the same as none.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError
from .._base.parallel import ranges
from .._base.types import Array
from .._continuity.stretches import Stretches
from .._inputs import Source
from .._kernels.sums import add_terms, exact_terms, mean_of_terms
from .._model import Model
from .._model.outputs import ROWS, Rule, make_rules
from .._refinement.group_sums import BallAdder, BallSums
from .._refinement.surroundings import SquaresToCenters
from .._transform import Transform
from .context import Context
from .label import Span, input_spans
from .partitions import Partition, PreparedInput

_LARGEST = 1e100
_TASK_BLOCKS = 8


class _Seen(NamedTuple):
    n_positive: int
    terms: Array
    lowest: float
    highest: float
    refused: list[tuple[int, float]]  # the first row whose weight is no good, and that weight


def _join(a: _Seen, b: _Seen) -> _Seen:
    ends, terms = (min(a.lowest, b.lowest), max(a.highest, b.highest)), add_terms(a.terms, b.terms)
    return _Seen(a.n_positive + b.n_positive, terms, *ends, a.refused or b.refused)


def _look(part: Partition, _: None) -> _Seen:
    seen = _Seen(0, np.zeros((0, 1)), np.inf, 0.0, [])
    for block in part.blocks():
        values = np.array(block.rows, np.float64)
        for row in np.flatnonzero(~((values >= 0.0) & (values <= _LARGEST)))[:1].tolist():
            return seen._replace(refused=[(block.start + row, float(values[row, 0]))])
        ends = float(values.min()), float(values.max())
        seen = _join(seen, _Seen(int(np.count_nonzero(values)), exact_terms(values), *ends, []))
    return seen


def _refusal(row: int, weight: float) -> InputError:
    fault = "missing" if np.isnan(weight) else f"{weight:g}"
    return InputError(
        f"The weight of row {row} is {fault}. Each weight must be a number from 0 to {_LARGEST:g}; "
        "a row of weight 0 gets a label, but has no say in the clusters."
    )


def check_weights(
    source: Source, context: Context, unit: float | None = None, places: Stretches | None = None
) -> Source:
    """The source with its `Source.weight_unit`, and without its weights if all are that unit.

    An update gives the model's ``unit``, and the ``places`` of these rows in its input.
    """
    if (column := source.weights) is None or source.weight_unit is not None:
        return source
    spans, as_read = (
        ranges(0, column.n_rows, _TASK_BLOCKS * column.block_rows),
        Transform(1, None, ()),
    )
    parts = [Partition(column.reader(*span), *span, column.block_rows, as_read) for span in spans]
    context.use(column)
    with context.stage("weights"):
        seen = context.reduce(_look, _join, parts, None)
    for row, weight in seen.refused:
        raise _refusal(places.turned().locate(np.array([row]))[0] if places else row, weight)
    if unit is None and not seen.n_positive:
        raise InputError("All the weights are zero. Give at least one row a positive weight.")
    is_even = seen.lowest == seen.highest
    if unit is None:
        unit = seen.highest if is_even else float(mean_of_terms(seen.terms, seen.n_positive)[0, 0])
    weights = None if is_even and seen.highest == unit else column
    return replace(source, weights=weights, weight_unit=unit)


def _weigh(span: Span, shared: tuple[dict[str, Rule], Array, float]) -> BallSums:
    rules, centers, unit = shared
    adder = BallAdder(centers, unit)
    for values in span.evaluate(rules):
        rows, balls = values[ROWS], values["ball_ids"]
        adder.add(rows, balls, SquaresToCenters(centers)(rows, balls), values.block.weights)
    return adder.sums()


def weigh_balls(model: Model, rows: PreparedInput, context: Context) -> Model:
    """For balls that are nodes of the tree. They keep its centres and radii."""
    balls = model.balls
    if rows.weight_unit is None:
        return replace(model, balls=balls._replace(weights=balls.mass * (model.weight_unit or 1.0)))
    with context.stage("assign"):
        shared = make_rules(model, ["ball_ids"], {}), balls.centers, rows.weight_unit
        sums = context.reduce(_weigh, BallSums.merge, input_spans(rows, None), shared)
    own = sums.as_balls(balls.nodes, balls.centers)
    return model.with_balls(
        balls._replace(sizes=own.sizes, mass=own.mass, means=own.means, weights=own.weights)
    )
