"""Moving rows to their nearest ball: rounds on a sample, one pass over all rows, and the links."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.parallel import in_background
from .._base.types import Array, Balls, Codebook
from .._kernels.growth import is_abnormal
from .._model import Model
from .._model.outputs import ROWS, Rule, make_rules
from .._refinement.dither import Steps, dither, rounded_columns
from .._refinement.graph import make_graph
from .._refinement.group_sums import BallAdder, BallSums
from .._refinement.links import LINKED, Contacts, Linker
from .._refinement.regions import Regions
from .._refinement.rounds import Centers, choose, settle_centers
from .._refinement.search import NARROW_COLUMNS, Index, Nearest
from .._refinement.shortcuts import Shortcuts
from .._refinement.surroundings import MOST_BALLS, survey_surroundings
from .._storage.row_arrays import RowArrays, RowsInMemory
from .._tree.cells import thin
from .._tree.cut import anomaly_limits
from .context import Context
from .label import Known, Span, Store, input_spans
from .partitions import PreparedInput
from .survey import SampleParts, Survey

_SLAB_ROWS = 2**16  # narrow ones stay in cache
_KEPT = "ball_ids", "squares", "leaf_ids"  # every stored output follows from these


class _Round(NamedTuple):
    search: Index
    counts: Array
    rounded: list[Steps]
    is_weighted: bool


def _move_centers(parts: SampleParts, state: _Round) -> BallSums:
    adder = BallAdder(state.search.centers.points, 1.0 if state.is_weighted else None)
    for rows, _, mass in parts.slabs(_SLAB_ROWS):
        adder.add(rows, *choose(rows, state.search, state.counts), mass)
    return adder.sums()


def move_centers(start: Balls, found: Survey, context: Context) -> Centers:
    """Rounds of k-means on the sample, from the centres of any balls."""

    def measure(centers: Centers) -> BallSums:
        state = _Round(Index.of(centers.codebook()), centers.counts, [], found.is_weighted)
        return context.reduce(_move_centers, BallSums.merge, found.refining, state)

    with context.stage("refine"):
        return settle_centers(start, measure) if found.refining else Centers.of(start)


class _Assigning(NamedTuple):
    search: Index
    shortcuts: Shortcuts | None  # which start from a row's leaf
    regions: Regions | None
    rules: dict[str, Rule]
    unit: float | None  # of the weights, if the rows have any


def _assign_rows(span: Span, assigning: _Assigning) -> BallSums:
    search, shortcuts, regions, rules, unit = assigning
    adder = BallAdder(search.centers.points, unit)
    for values in span.evaluate(rules):
        n, weights = len(values[ROWS]), values.block.weights
        balls, squares = values["ball_ids"], values["squares"] = np.empty(n, np.int32), np.empty(n)
        for slab in (slice(start, start + _SLAB_ROWS) for start in range(0, n, _SLAB_ROWS)):
            rows = values[ROWS][slab]
            within = shortcuts(rows, values["leaf_ids"][slab]) if shortcuts else None
            near = search.nearest(rows, within=within)
            near = regions.correct(rows, near, search.centers.points) if regions else near
            balls[slab], squares[slab] = near.centers[:, 0], near.squares[:, 0]
            adder.add(rows, balls[slab], squares[slab], None if weights is None else weights[slab])
            del rows
    return adder.sums()


def assign_rows(
    rows: PreparedInput, model: Model, context: Context
) -> tuple[BallSums, Known | None]:
    """Send any rows to the fixed centres of a refined model, and add them up ball by ball.

    With ``context.keep_rows``, what `label_rows` needs of each row is kept in memory or scratch.
    """
    plan, codebook, store = rows.plan, model.codebook, None
    assert codebook is not None
    with context.stage("assign"):
        search, is_narrow = Index.of(codebook), plan.n_columns <= NARROW_COLUMNS
        rules = make_rules(model, ["leaf_ids"] * (is_narrow or context.keep_rows), {})
        shortcuts = Shortcuts.of(search, model.tree) if is_narrow else None
        if context.keep_rows:
            store = _new_store(rows, context, (codebook.centers, codebook.region_means))
        spans = input_spans(rows, store, plan.assigning_tasks)
        assigning = _Assigning(search, shortcuts, Regions.of(codebook), rules, rows.weight_unit)
        sums = context.reduce(_assign_rows, BallSums.merge, spans, assigning, keep_each=True)
    return sums, Known.of(store, *_KEPT) if store else None


def _new_store(rows: PreparedInput, context: Context, key: object) -> Store:
    plan = rows.plan
    if plan.in_memory:
        return RowsInMemory.empty(plan.n_rows, plan.block_rows, _KEPT)
    return RowArrays(context.folder_for("refined", key, plan), plan.n_rows, plan.chunk_rows, _KEPT)


def fill_balls(
    rows: PreparedInput,
    model: Model,
    centers: Centers,
    context: Context,
    codebook: Codebook | None = None,
) -> tuple[Model, Centers, Known | None]:
    """The balls about these centres, by `assign_rows`. Those that stay empty are dropped."""
    with context.stage("assign"):
        codebook = codebook or centers.codebook()
    sums, known = assign_rows(rows, replace(model, codebook=codebook), context)
    nodes, kept = model.balls.nodes[centers.balls], sums.rows.counts > 0
    balls = sums.as_balls(nodes, centers.points, model.weight_unit)
    del sums
    if not kept.all():
        balls, centers = Balls(*(values[kept] for values in balls)), centers.only(kept)
        balls = balls._replace(centers=centers.points)
        known = known and known.renumbered("ball_ids", np.cumsum(kept, dtype=np.int32) - 1)
    measures = balls.sizes, balls.mean_radii, balls.max_radii
    balls = balls._replace(
        abnormal=is_abnormal(anomaly_limits(model.settings, *measures), *measures)
    )
    codebook = codebook._replace(centers=balls.centers, cells=codebook.cells[kept])
    if codebook.regions is not None:
        codebook = codebook._replace(regions=codebook.regions[kept])
    centers = centers._replace(balls=np.arange(len(balls.sizes)))
    return replace(model.with_balls(balls), codebook=codebook), centers, known


def _link_balls(parts: SampleParts, state: _Round) -> Contacts:
    linker = Linker(state.counts)
    for rows, positions, mass in parts.slabs(_SLAB_ROWS):
        rows = dither(rows, positions, state.rounded)
        near = state.search.nearest(rows, LINKED, state.counts)
        linker.add(near, positions, mass if state.is_weighted else None)
    return linker.total()


def link_balls(model: Model, centers: Centers, found: Survey, context: Context) -> Model:
    """Add the graph, and the surroundings that outlier scores are relative to."""
    balls, counts, sample = model.balls, centers.counts, found.refining
    assert model.codebook is not None
    with context.stage("links"):
        rounded = rounded_columns(thin(found.sample, 2**13), centers.usual_square**0.5 / 2)
        state = _Round(Index.of(model.codebook), counts, rounded, found.is_weighted)
        with in_background(state.search.among_centers, MOST_BALLS) as searching:
            links = context.reduce(_link_balls, Contacts.merge, sample, state) if sample else None
            near = searching.result()
        del state
        # A ball that the sample missed is linked as if its centre were a row.
        missed = np.flatnonzero(counts == 0)
        nearest = Nearest(*(column[missed, :LINKED] for column in near))
        every = Linker(np.ones_like(counts)).add(nearest, missed).total()
        every = every.merge(links) if links else every
        graph = make_graph(every, balls.centers, near, balls.mass, balls.mean_squares, rounded)
        around = survey_surroundings(near, balls.mass, balls.mean_squares)
    return replace(model, graph=graph, surroundings=around)
