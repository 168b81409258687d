"""What a sample may have missed: rows that lie far from all its balls get balls of their own."""

from __future__ import annotations

import numpy as np

from .._base.types import Array, Codebook
from .search import Index, without_itself

_MOST = 0.99  # so at most about a hundredth of the rows can be far
_LARGEST_FACTOR = 16.0


def far_square(codebook: Codebook, sample: Array, counts: Array) -> float:
    """Beyond what squared distance from its ball a row is far.

    With q the quantiles of that square, it is q99 * (q99 / q50). So it lies as many spreads out
    among wide rows, whose distances are all alike, as among narrow ones.
    """
    near = Index.of(codebook).on_threads(sample, 2)
    squares = np.minimum(without_itself(near, counts), near.squares[:, 1])
    if not (most := float(np.quantile(squares, _MOST))):
        return 0.0
    return most * float(np.clip(most / np.median(squares[squares > 0.0]), 1.0, _LARGEST_FACTOR))


def with_outlying(codebook: Codebook, centers: Array, far: float) -> Codebook:
    """Only far rows choose among these centres. Their cells serve the search for neighbours."""
    cells = Index.exhaustive(codebook.cell_centers)(centers)
    return codebook._replace(
        centers=np.concatenate([codebook.centers, centers]),
        cells=np.append(codebook.cells, cells),
        n_sampled=len(codebook.centers),
        far=far,
    )
