"""Moving rows to their nearest ball: rounds on a sample, then two passes over all the rows.

The first pass finds each row's ball and adds up the centres. The second takes the balls from the
first, and measures the radii about those centres.
"""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.rows import frozen
from .._kernels.walks import paired_squares
from .._outputs import OF_BALLS, ROWS, Rule, make_rules
from .._refinement.dither import Steps, dither, rounded_columns
from .._refinement.graph import make_graph
from .._refinement.group_sums import Adder, GroupSums
from .._refinement.links import LINKED, Contacts, contacts, shares
from .._refinement.rounds import ROUNDS, Centers, MomentAdder, Moments, choose
from .._refinement.search import Index, Nearest
from .._refinement.surroundings import MOST_BALLS, survey_surroundings
from .._storage.row_arrays import RowArrays, RowsInMemory
from .._tree.cells import thin
from .._types import Array, Balls, Model
from .context import Context
from .label import Known, Span, Store, input_spans
from .partitions import PreparedInput
from .survey import SampleParts, Survey

_SLAB_ROWS = 2**15
_LINKED_ROWS = 2**17  # whose shares are multiplied at once


class _Round(NamedTuple):
    search: Index
    counts: Array
    rounded: list[Steps]


def _merge(first: Any, second: Any, _: object) -> Any:
    return first.merge(second)


def _move_centers(parts: SampleParts, state: _Round) -> Moments:
    adder = MomentAdder(state.search.centers.points)
    for rows, _ in parts.slabs(_SLAB_ROWS):
        adder.add(rows, *choose(rows, state.search, state.counts))
    return adder.moments()


def _link_balls(parts: SampleParts, state: _Round) -> Contacts:
    found: list[Contacts] = []
    waiting: list[Any] = []
    for rows, positions in parts.slabs(_SLAB_ROWS):
        if sum(shared.shape[0] for shared in waiting) >= _LINKED_ROWS:
            found, waiting = [functools.reduce(Contacts.merge, found, contacts(waiting))], []
        near = state.search.nearest(dither(rows, positions, state.rounded), LINKED)
        waiting.append(shares(near, state.counts))
    return functools.reduce(Contacts.merge, found, contacts(waiting))


def _assign_rows(span: Span, search: Index) -> Moments:
    adder = MomentAdder(search.centers.points)
    for values in span.evaluate({}):
        values["ball_ids"], squares = (found.ravel() for found in search.nearest(values[ROWS]))
        adder.add(values[ROWS], values["ball_ids"], squares)
    return adder.moments()


class _Radii(NamedTuple):
    sums: GroupSums
    largest: Array

    def merge(self, other: _Radii) -> _Radii:
        return _Radii(self.sums.merge(other.sums), np.maximum(self.largest, other.largest))


class _Measuring(NamedTuple):
    rules: dict[str, Rule]
    centers: Array


def _measure_radii(span: Span, measuring: _Measuring) -> _Radii:
    rules, centers = measuring
    adder, largest = Adder(len(centers), 1), np.zeros(len(centers))
    for values in span.evaluate(rules):
        balls = values["ball_ids"]
        radii = np.sqrt(paired_squares(frozen(values[ROWS]), centers, balls))
        adder.add(radii[:, None], balls)
        np.maximum.at(largest, balls, radii)
    return _Radii(adder.sums(), largest)


def _new_store(prepared: PreparedInput, context: Context, key: object, *names: str) -> Store:
    plan = prepared.plan
    if plan.in_memory:
        return RowsInMemory.empty(plan.n_rows, plan.block_rows, names)
    return RowArrays(context.folder_for("refined", key, names), plan.n_rows, plan.chunk_rows, names)


def refine_balls(
    prepared: PreparedInput, model: Model, found: Survey, context: Context, keep_rows: bool
) -> tuple[Model, Known | None]:
    """With ``keep_rows``, also keep the rows' outputs, in memory or in scratch."""
    sample, centers = found.refining_parts(max(2, prepared.plan.threads)), Centers.of(model.balls)
    with context.stage("refine"):
        for _ in range(ROUNDS if sample else 0):
            state = _Round(Index.of(centers.codebook()), centers.counts, [])
            moments = context.reduce(_move_centers, _merge, sample, state)
            centers = centers.moved(moments, whole=moments.rows.counts.sum() == found.n_used)

    with context.stage("assign"):
        codebook = centers.codebook()
        chosen = _new_store(prepared, context, (codebook.cell_centers, prepared.plan), "ball_ids")
        spans = input_spans(prepared, None, chosen, prepared.plan.assigning_tasks)
        moments = context.reduce(_assign_rows, _merge, spans, Index.of(codebook), keep_each=True)
        kept = moments.rows.counts > 0
        sizes, means = moments.rows.counts[kept], moments.rows.means()[kept]
        squares, counts = moments.squares.means()[kept, 0], centers.counts[kept]
        codebook = codebook._replace(centers=codebook.centers[kept], cells=codebook.cells[kept])
        del moments

    with context.stage("links"):
        rounded = rounded_columns(thin(found.sample, 2**13), centers.usual_square**0.5 / 2)
        state = _Round(Index.of(codebook), counts, rounded)
        near = state.search.nearest(codebook.centers, MOST_BALLS)
        # A ball that the sample missed is linked as if its centre were a row.
        missed = Nearest(*(column[counts == 0, :LINKED] for column in near))
        links = contacts([shares(missed, np.ones_like(counts))])
        if sample:
            links = links.merge(context.reduce(_link_balls, _merge, sample, state))
        model = replace(
            model,
            codebook=codebook,
            surroundings=survey_surroundings(near, sizes, squares),
            graph=make_graph(links, codebook.centers, near, sizes, squares, rounded),
        )
        del state

    with context.stage("radii"):
        known = Known(chosen, {"ball_ids": (np.cumsum(kept) - 1).astype(np.int32)})
        store = (
            _new_store(prepared, context, (sizes, prepared.plan), *OF_BALLS) if keep_rows else None
        )
        rules = make_rules(model, store.names if store else ["ball_ids"], known.rules())
        spans = input_spans(prepared, chosen, store)
        radii = context.reduce(
            _measure_radii, _merge, spans, _Measuring(rules, means), keep_each=True
        )
    origins = centers.balls[kept]
    balls = Balls(
        nodes=model.balls.nodes[origins],
        sizes=sizes,
        centers=means,
        mean_radii=radii.sums.means()[:, 0],
        max_radii=radii.largest,
        abnormal=model.balls.abnormal[origins],
    )
    return replace(model, balls=balls), Known.of(store, *OF_BALLS) if store else None
