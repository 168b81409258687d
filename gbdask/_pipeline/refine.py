"""Moving rows to their nearest ball: rounds on a sample, one pass over all rows, and the links."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._base.parallel import in_background
from .._base.types import Array, Balls, Codebook
from .._kernels.growth import is_abnormal
from .._model import Model
from .._refinement.dither import Steps, dither, rounded_columns
from .._refinement.far_rows import far_square, with_outlying
from .._refinement.graph import make_graph
from .._refinement.group_sums import BallAdder, BallSums
from .._refinement.links import LINKED, Contacts, Linker
from .._refinement.rounds import Centers, choose, settle_centers
from .._refinement.search import Index, Nearest
from .._refinement.surroundings import MOST_BALLS, survey_surroundings
from .._tree.cells import thin
from .._tree.cut import anomaly_limits
from .assignment import assign_rows, place_far_rows
from .context import Context
from .label import Known
from .partitions import PreparedInput
from .survey import SLAB_ROWS, SampleParts, Survey


class _Round(NamedTuple):
    search: Index
    counts: Array
    rounded: list[Steps]
    is_weighted: bool


def _move_centers(parts: SampleParts, state: _Round) -> BallSums:
    adder = BallAdder(state.search.centers.points, 1.0 if state.is_weighted else None)
    for rows, _, mass in parts.slabs(SLAB_ROWS):
        adder.add(rows, *choose(rows, state.search, state.counts), mass)
    return adder.sums()


def move_centers(start: Balls, found: Survey, context: Context) -> Centers:
    """Rounds of k-means on the sample, from the centres of any balls."""

    def measure(centers: Centers) -> BallSums:
        state = _Round(Index.of(centers.codebook()), centers.counts, [], found.is_weighted)
        return context.reduce(_move_centers, BallSums.merge, found.refining, state)

    with context.stage("refine"):
        return settle_centers(start, measure) if found.refining else Centers.of(start)


def _link_balls(parts: SampleParts, state: _Round) -> Contacts:
    linker = Linker(state.counts)
    for rows, positions, mass in parts.slabs(SLAB_ROWS):
        rows = dither(rows, positions, state.rounded)
        near = state.search.nearest(rows, LINKED, state.counts)
        linker.add(near, positions, mass if state.is_weighted else None)
    return linker.total()


@dataclass
class Refinement:
    """The steps that follow `move_centers`, each from one model to the next, and what they keep."""

    rows: PreparedInput
    found: Survey
    context: Context
    centers: Centers
    # If the balls were made from a sample: gives centres for some rows that lie far from them all.
    centers_for: Callable[[Array], Array] | None
    known: Known | None = None
    contacts: Contacts | None = None

    def with_codebook(self, model: Model) -> Model:
        with self.context.stage("refine"):
            return replace(model, codebook=self.centers.codebook())

    def hangs_together(self, model: Model) -> bool:
        """Whether most centres are joined through their neighbours, as where groups overlap."""
        assert model.codebook is not None
        with self.context.stage("refine"):
            near = Index.of(model.codebook).among_centers(LINKED).centers
            count, (own, rank) = len(near), np.nonzero(near >= 0)
            links = sparse.coo_array((np.ones(len(own)), (own, near[own, rank])), (count, count))
            parts = connected_components(links, directed=False)[1]
        return bool(2 * np.bincount(parts).max() > count)

    def estimate(self, model: Model) -> Model:
        """The balls as the sample shows them."""
        balls = self.centers.as_balls(model.balls, model.n_rows - model.n_skipped)
        self.centers = self.centers._replace(balls=np.arange(len(balls.sizes)))
        return replace(model, balls=balls)

    def _assign(self, model: Model) -> tuple[BallSums, Known, Codebook]:
        codebook, far, centers_for = model.codebook, math.inf, self.centers_for
        assert codebook is not None
        if centers_for is not None and self.known is None:
            with self.context.stage("assign"):
                far = far_square(codebook, self.found.sample, self.centers.counts)
        assigned, known = assign_rows(self.rows, model, self.context, far)
        if not (assigned.far and centers_for):
            return assigned.sums, known, codebook
        with self.context.stage("far rows"):
            for some in assigned.some:
                points = centers_for(some.rows)
                hosts = self.centers.balls[Index.of(codebook)(points)]
                self.centers = self.centers.with_more(points, hosts)
                codebook = with_outlying(codebook, points, far)
        return *place_far_rows(self.rows, assigned, known, codebook, self.context), codebook

    def fill(self, model: Model) -> tuple[Model, Array]:
        """The balls of all the rows. Those that stay empty are dropped, and the others marked."""
        sums, self.known, codebook = self._assign(model)
        with self.context.stage("assign"):
            nodes, kept = model.balls.nodes[self.centers.balls], sums.rows.counts > 0
            balls = sums.as_balls(nodes, codebook.centers, model.weight_unit)
            del sums
            if not kept.all():
                codebook, self.centers = codebook.only(kept), self.centers.only(kept)
                balls = Balls(*(values[kept] for values in balls))
                balls = balls._replace(centers=codebook.centers)
                self.known = self.known.renumbered("ball_ids", np.cumsum(kept, dtype=np.int32) - 1)
                self.contacts = self.contacts and self.contacts.only(kept)
            measures = balls.sizes, balls.mean_radii, balls.max_radii
            abnormal = is_abnormal(anomaly_limits(model.settings, *measures), *measures)
        self.centers = self.centers._replace(balls=np.arange(len(abnormal)), points=balls.centers)
        model = replace(model, codebook=codebook, cluster_settings=None, clustering=None)
        return model.with_balls(balls._replace(abnormal=abnormal)), kept

    def link(self, model: Model) -> Model:
        """Add the graph, and the surroundings that outlier scores are relative to.

        The sample is read only the first time.
        """
        balls, counts, found, context = model.balls, self.centers.counts, self.found, self.context
        assert model.codebook is not None
        with context.stage("links"):
            least_step = self.centers.usual_square**0.5 / 2
            shares = getattr(model.transform.steps[-1], "is_share", None)
            rounded = rounded_columns(thin(found.sample, 2**13), least_step, shares)
            state = _Round(Index.of(model.codebook), counts, rounded, found.is_weighted)
            with in_background(state.search.among_centers, MOST_BALLS) as searching:
                if found.refining and self.contacts is None:
                    parts = found.refining
                    self.contacts = context.reduce(_link_balls, Contacts.merge, parts, state)
                near = searching.result()
            del state
            # A ball that the sample missed is linked as if its centre were a row.
            missed = np.flatnonzero(counts == 0)
            nearest = Nearest(*(column[missed, :LINKED] for column in near))
            every = Linker(np.ones_like(counts)).add(nearest, missed).total()
            every = every.merge(self.contacts) if self.contacts else every
            graph = make_graph(every, balls.centers, near, balls.mass, balls.mean_squares, rounded)
            around = survey_surroundings(near, balls.mass, balls.mean_squares)
        return replace(model, graph=graph, surroundings=around)
