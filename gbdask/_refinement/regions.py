"""Straight borders between round clusters: a row's nearest mean says among which balls it looks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Codebook
from .search import Index, Nearest, make_codebook


def with_regions(codebook: Codebook, means: Array) -> Codebook | None:
    """Each ball lies in the region of the mean nearest to its centre. None if one has no ball."""
    regions = Index.of(make_codebook(means)).on_threads(codebook.centers).centers[:, 0]
    if len(np.unique(regions)) < len(means):
        return None
    return codebook._replace(regions=regions, region_means=means)


class Regions(NamedTuple):
    """Corrects a search. The balls of later clusters lie in no region (-1), and keep their rows."""

    of_balls: Array
    means: Index

    @classmethod
    def of(cls, codebook: Codebook) -> Regions | None:
        if codebook.regions is None or codebook.region_means is None:
            return None
        regions, means = codebook.regions, Index.of(make_codebook(codebook.region_means))
        regions = np.where(regions < len(codebook.region_means), regions, -1)  # those of far rows
        return cls(np.pad(regions, (0, 1), constant_values=-1), means)

    def correct(self, X: Array, found: Nearest, centers: Array) -> Nearest:
        """A row whose nearest ball lies across a border gets the nearest on its own side."""
        wanted, actual = self.means(X), self.of_balls.take(found.centers[:, 0], mode="clip")
        strays = np.flatnonzero((wanted != actual) & (actual >= 0))
        for region in np.unique(wanted[strays]):
            rows = strays[wanted[strays] == region]
            if len(balls := np.flatnonzero(self.of_balls == region)):
                near = Index.exhaustive(centers[balls]).nearest(X[rows])
                found.centers[rows], found.squares[rows] = balls[near.centers], near.squares
        return found
