"""Moving rows to their nearest ball: rounds on a sample, then two passes over all the rows.

The first pass finds each row's ball and adds up the centres. The second takes the balls from the
first, and measures the radii about those centres.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.parallel import in_background
from .._base.types import Array, Balls, Codebook
from .._kernels.rows import frozen
from .._kernels.walks import paired_squares, raise_by_group
from .._model import Model
from .._model.outputs import OF_BALLS, ROWS, Rule, make_rules
from .._refinement.dither import Steps, dither, rounded_columns
from .._refinement.graph import make_graph
from .._refinement.group_sums import Adder, GroupSums
from .._refinement.links import LINKED, Contacts, Linker
from .._refinement.rounds import Centers, MomentAdder, Moments, choose, move_centers
from .._refinement.search import NARROW_COLUMNS, Index, Nearest
from .._refinement.shortcuts import Shortcuts
from .._refinement.surroundings import MOST_BALLS, survey_surroundings
from .._storage.row_arrays import RowArrays, RowsInMemory
from .._tree.cells import thin
from .context import Context
from .label import Known, Span, Store, input_spans
from .partitions import PreparedInput
from .survey import SampleParts, Survey

_SLAB_ROWS = 2**16  # narrow ones stay in cache


class _Round(NamedTuple):
    search: Index
    counts: Array
    rounded: list[Steps]


def _slabs(n_rows: int) -> list[slice]:
    return [slice(start, start + _SLAB_ROWS) for start in range(0, n_rows, _SLAB_ROWS)]


def _move_centers(parts: SampleParts, state: _Round) -> Moments:
    adder = MomentAdder(state.search.centers.points)
    for rows, _ in parts.slabs(_SLAB_ROWS):
        adder.add(rows, *choose(rows, state.search, state.counts))
    return adder.moments()


def _link_balls(parts: SampleParts, state: _Round) -> Contacts:
    linker = Linker(state.counts)
    for rows, positions in parts.slabs(_SLAB_ROWS):
        rows = dither(rows, positions, state.rounded)
        linker.add(state.search.nearest(rows, LINKED, state.counts), positions)
    return linker.total()


class _Assigning(NamedTuple):
    search: Index
    shortcuts: Shortcuts | None
    rules: dict[str, Rule]  # for the leaves, which those start from

    @classmethod
    def of(cls, codebook: Codebook, model: Model) -> _Assigning:
        search = Index.of(codebook)
        if codebook.centers.shape[1] > NARROW_COLUMNS:
            return cls(search, None, {})
        return cls(search, Shortcuts.of(search, model.tree), make_rules(model, ["leaf_ids"], {}))


def _assign_rows(span: Span, assigning: _Assigning) -> Moments:
    search, shortcuts, rules = assigning
    adder = MomentAdder(search.centers.points)
    for values in span.evaluate(rules):
        values["ball_ids"] = balls = np.empty(len(values[ROWS]), np.int32)
        for slab in _slabs(len(balls)):
            rows = values[ROWS][slab]
            within = shortcuts(rows, values["leaf_ids"][slab]) if shortcuts else None
            near = search.nearest(rows, within=within)
            balls[slab] = near.centers[:, 0]
            adder.add(rows, balls[slab], near.squares[:, 0])
            del rows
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
    adder, largest = Adder(np.zeros((len(centers), 1))), np.zeros(len(centers))
    for values in span.evaluate(rules):
        for slab in _slabs(len(values[ROWS])):
            balls = values["ball_ids"][slab]
            radii = np.sqrt(paired_squares(frozen(values[ROWS][slab]), centers, balls))
            adder.add(radii[:, None], balls)
            raise_by_group(radii, frozen(balls), largest)
    return _Radii(adder.sums(), largest)


def _new_store(prepared: PreparedInput, context: Context, key: object, *names: str) -> Store:
    plan = prepared.plan
    if plan.in_memory:
        return RowsInMemory.empty(plan.n_rows, plan.block_rows, names)
    folder = context.folder_for("refined", key, plan, names)
    return RowArrays(folder, plan.n_rows, plan.chunk_rows, names)


def refine_balls(
    prepared: PreparedInput,
    model: Model,
    found: Survey,
    context: Context,
    keep_rows: bool,
    meanwhile: Callable[[Model], Model] | None = None,
) -> tuple[Model, Known | None]:
    """With ``keep_rows``, also keep the rows' outputs, in memory or in scratch.

    ``meanwhile`` adds to the model while the radii are measured, and so has to do without them.
    """
    sample = found.refining_parts(max(2, prepared.plan.threads))

    def measure(centers: Centers) -> Moments:
        state = _Round(Index.of(centers.codebook()), centers.counts, [])
        return context.reduce(_move_centers, Moments.merge, sample, state)

    with context.stage("refine"):
        centers = move_centers(model.balls, measure) if sample else Centers.of(model.balls)

    with context.stage("assign"):
        codebook = centers.codebook()
        assigning = _Assigning.of(codebook, model)
        names = ("ball_ids", *assigning.rules) if keep_rows else ("ball_ids",)
        chosen = _new_store(prepared, context, codebook.cell_centers, *names)
        spans = input_spans(prepared, None, chosen, prepared.plan.assigning_tasks)
        moments = context.reduce(_assign_rows, Moments.merge, spans, assigning, keep_each=True)
        kept = moments.rows.counts > 0
        sizes, means = moments.rows.counts[kept], moments.rows.means(kept)
        squares, counts = moments.squares.means(kept)[:, 0], centers.counts[kept]
        del moments, assigning
        codebook = codebook._replace(centers=codebook.centers[kept], cells=codebook.cells[kept])
        origins, unknown = centers.balls[kept], np.full(len(sizes), np.nan)
        nodes, abnormal = model.balls.nodes[origins], model.balls.abnormal[origins]
        balls, usual = Balls(nodes, sizes, means, unknown, unknown, abnormal), centers.usual_square
        del centers

    with context.stage("links"):
        rounded = rounded_columns(thin(found.sample, 2**13), usual**0.5 / 2)
        state = _Round(Index.of(codebook), counts, rounded)
        with in_background(state.search.among_centers, MOST_BALLS) as searching:
            links = context.reduce(_link_balls, Contacts.merge, sample, state) if sample else None
            near = searching.result()
        surroundings = survey_surroundings(near, sizes, squares)
        model = replace(model, balls=balls, codebook=codebook, surroundings=surroundings)
        del state

    def with_graph() -> Model:
        # A ball that the sample missed is linked as if its centre were a row.
        missed = np.flatnonzero(counts == 0)
        nearest = Nearest(*(column[missed, :LINKED] for column in near))
        every = Linker(np.ones_like(counts)).add(nearest, missed).total()
        every = every.merge(links) if links else every
        graph = make_graph(every, codebook.centers, near, sizes, squares, rounded)
        return (meanwhile or replace)(replace(model, graph=graph))

    with context.stage("radii"), in_background(with_graph) as linking:
        known = Known.of(chosen, *names).renumbered("ball_ids", np.cumsum(kept, dtype=np.int32) - 1)
        store = _new_store(prepared, context, sizes, *OF_BALLS) if keep_rows else None
        rules = make_rules(model, store.names if store else ["ball_ids"], known.rules())
        spans, measuring = input_spans(prepared, chosen, store), _Measuring(rules, means)
        radii = context.reduce(_measure_radii, _Radii.merge, spans, measuring, keep_each=True)
        balls = balls._replace(mean_radii=radii.sums.means()[:, 0], max_radii=radii.largest)
        return replace(linking.result(), balls=balls), Known.of(store, *OF_BALLS) if store else None
