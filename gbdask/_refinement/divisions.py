"""Finding a row's ball where a split has given one cluster finer balls of its own."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._base.types import Array, Codebook
from .search import Index


class DividedSearch(NamedTuple):
    """The search as it was before any split, and then each split's among its own balls."""

    first: Index
    steps: tuple[tuple[Array, Index], ...]

    def __call__(self, X: Array) -> Array:
        found = self.first(X)
        for balls, search in self.steps:
            if len(rows := np.flatnonzero(np.isin(found, balls))):
                found[rows] = balls[search(X[rows])]
        return found


def ball_search(codebook: Codebook) -> Index | DividedSearch:
    if codebook.divisions is None:
        return Index.of(codebook)
    steps, balls, is_added = codebook.divisions.T
    count = balls[is_added == 1].min()
    before = codebook._replace(centers=codebook.centers[:count], cells=codebook.cells[:count])
    groups = (balls[steps == step] for step in np.unique(steps))
    return DividedSearch(
        Index.of(before), tuple((own, Index.exhaustive(codebook.centers[own])) for own in groups)
    )
