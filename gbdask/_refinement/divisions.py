"""The whole rule for a row's ball: its nearest centre, then any regions, far balls and splits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Codebook
from .regions import Regions
from .search import Index, Nearest, Shortlists


class BallSearch(NamedTuple):
    """Only some rows can reach the balls of far rows, or the finer ones of a split cluster."""

    first: Index  # without those
    regions: Regions | None
    outlying: tuple[float, Index] | None  # for the rows beyond that squared distance
    steps: tuple[tuple[Array, Index], ...]

    def nearest(self, X: Array, within: Shortlists | None = None) -> Nearest:
        near, centers = self.first.nearest(X, within=within), self.first.centers.points
        if self.regions is not None:
            near = self.regions.correct(X, near, centers)
        found, squares = near
        if self.outlying and len(rows := np.flatnonzero(squares > self.outlying[0])):
            other = self.outlying[1].nearest(X[rows])
            is_nearer = other.squares < squares[rows]
            found[rows] = np.where(is_nearer, len(centers) + other.centers, found[rows])
            squares[rows] = np.minimum(other.squares, squares[rows])
        for balls, search in self.steps:
            if len(rows := np.flatnonzero(np.isin(found, balls))):
                other = search.nearest(X[rows])
                found[rows], squares[rows] = balls[other.centers], other.squares
        return near

    def __call__(self, X: Array) -> Array:
        return self.nearest(X).centers.ravel()


def ball_search(codebook: Codebook) -> BallSearch:
    centers, count, steps, outlying = codebook.centers, len(codebook.centers), [], None
    if codebook.divisions is not None:
        numbers, balls, is_added = codebook.divisions.T
        count = balls[is_added == 1].min()
        groups = (balls[numbers == number] for number in np.unique(numbers))
        steps = [(own, Index.exhaustive(centers[own])) for own in groups]
    if codebook.far is not None and codebook.n_sampled < count:
        outlying = codebook.far, Index.exhaustive(centers[codebook.n_sampled : count])
        count = codebook.n_sampled
    first = codebook._replace(centers=centers[:count], cells=codebook.cells[:count])
    regions = codebook.regions if codebook.regions is None else codebook.regions[:count]
    within = Regions.of(codebook._replace(regions=regions))
    return BallSearch(Index.of(first), within, outlying, tuple(steps))
