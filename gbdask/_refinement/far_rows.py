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


def within_borders(codebook: Codebook | None, labels: Array, mass: Array) -> Codebook:
    """A far row's ball joins the region where it lies or, in a cluster of such balls, a new one."""
    assert codebook and codebook.regions is not None and codebook.region_means is not None
    means, count = codebook.region_means, len(codebook.regions)
    own, lying = labels[count:], Index.exhaustive(means)(codebook.centers[count:])
    is_new = 2 * np.bincount(own, mass[count:])[own] > np.bincount(labels, mass)[own]
    regions = np.append(codebook.regions, np.where(is_new, len(means) + own, lying))
    return codebook._replace(regions=regions.astype(np.int32))
