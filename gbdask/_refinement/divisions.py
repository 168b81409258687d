"""The whole rule for a row's ball: its nearest centre, then any regions, then any splits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Codebook
from .regions import Regions
from .search import Index


class BallSearch(NamedTuple):
    """A split may give one cluster finer balls of its own, which only its rows can reach."""

    first: Index  # as it was before any split
    regions: Regions | None
    steps: tuple[tuple[Array, Index], ...]

    def __call__(self, X: Array) -> Array:
        near = self.first.nearest(X)
        if self.regions is not None:
            near = self.regions.correct(X, near, self.first.centers.points)
        found = near.centers.ravel()
        for balls, search in self.steps:
            if len(rows := np.flatnonzero(np.isin(found, balls))):
                found[rows] = balls[search(X[rows])]
        return found


def ball_search(codebook: Codebook) -> BallSearch:
    if codebook.divisions is None:
        return BallSearch(Index.of(codebook), Regions.of(codebook), ())
    steps, balls, is_added = codebook.divisions.T
    count = balls[is_added == 1].min()
    before = codebook._replace(centers=codebook.centers[:count], cells=codebook.cells[:count])
    groups = (balls[steps == step] for step in np.unique(steps))
    searches = tuple((own, Index.exhaustive(codebook.centers[own])) for own in groups)
    return BallSearch(Index.of(before), Regions.of(codebook), searches)
