"""Exact nearest neighbours among ball centres, in memory that grows linearly with their number.

A cell of a few hundred points is searched for among those that the triangle inequality leaves it.
That only lists candidates. They are measured and ordered here, since the order of a sum settles
near-ties, and the results of GBDPC and GBSC must not change.
"""

from __future__ import annotations

import numpy as np

from .._base.parallel import thread_map
from .._base.types import Array
from .._kernels.rows import distances_to
from .._refinement.search import Index

_CELL = 256  # points in a cell, on average
_SPARE = 12  # candidates beyond those wanted: for the point itself, ties and later points
_VALUES = 2**16  # coordinates in a temporary array that should stay in the cache
_TOP_EXPONENT = 480  # leaves room for sums of squares above, and the widest range below


def nearest(points: Array, k: int) -> tuple[Array, Array]:
    """The distances and indices of each point's ``k`` nearest others, or of all if they are fewer.

    They ascend by distance, then by index.
    """
    n = len(points)
    return _search(points, min(k, n - 1), np.full(n, n))


def nearest_earlier(points: Array) -> tuple[Array, Array]:
    """Find the distance and index of each point's nearest point of lower index.

    The lowest index wins a tie. The first point gets an infinite distance and the index -1.
    """
    distances, indices = _search(points, 1, np.arange(len(points)))
    return distances[:, 0], indices[:, 0]


def safe_shift(points: Array) -> int:
    """Give the power of two that best keeps the points' squared distances within range."""
    return _TOP_EXPONENT - int(np.frexp(np.abs(points).max())[1])


def _widened(lengths: Array) -> Array:
    """Beyond any rounding, and any loss of digits in a square."""
    return lengths * (1.0 + 1e-9) + 2.0**-500


def _best(points: Array, own: Array, others: Array, limits: Array, k: int) -> tuple[Array, Array]:
    """For each of the points ``own``, the nearest in its row of ``others`` that it may have."""
    first, second, squares = own.repeat(others.shape[1]), others.ravel(), np.empty(others.size)
    for start in range(0, others.size, step := _VALUES // points.shape[1] + 1):
        some = slice(start, start + step)
        gaps = points.take(first[some], axis=0) - points.take(second[some], axis=0)
        squares[some] = np.einsum("ij,ij->i", gaps, gaps)
    lengths = np.sqrt(squares).reshape(others.shape)
    lengths[(others == own[:, None]) | (others >= limits[own, None])] = np.inf
    order = np.lexsort((others, lengths))[:, :k]
    return np.take_along_axis(lengths, order, 1), np.take_along_axis(others, order, 1)


def _contenders(points: Array, point: Array, k: int) -> Array:
    """All that may be among the ``k`` nearest, for a point whose candidates were not enough."""
    lengths = distances_to(points, point)
    last = lengths.min(initial=np.inf) if k == 1 else np.partition(lengths, k - 1)[k - 1]
    return np.flatnonzero(lengths <= _widened(last))


def _search(points: Array, k: int, limits: Array) -> tuple[Array, Array]:
    """Find for each point ``i`` the ``k`` nearest other points of index below ``limits[i]``."""
    n, shift = len(points), safe_shift(points)
    distances, indices = np.full((n, k), np.inf), np.full((n, k), -1)
    points, wanted = np.ldexp(np.ascontiguousarray(points, np.float64), shift), min(n, k + _SPARE)
    index, size = Index.exhaustive(points), min(n, max(4 * _CELL, wanted))

    def search_cell(own: Array) -> None:
        radii = distances_to(points, points[own].mean(axis=0))
        first = index.among(np.argpartition(radii, size - 1)[:size]).nearest(points[own], wanted)
        horizon = _widened(radii[own] + np.sqrt(first.squares[:, -1])).max()
        others, squares = index.among(np.flatnonzero(radii <= horizon)).nearest(points[own], wanted)
        distances[own], indices[own] = _best(points, own, others, limits, k)
        for i in own[_widened(distances[own, -1]) >= np.sqrt(squares[:, -1])] if wanted < n else ():
            if len(near := _contenders(points[: limits[i]], points[i], k + (i < limits[i]))):
                distances[i], indices[i] = _best(points, np.full(1, i), near[None], limits, k)

    owners = Index.exhaustive(points[::_CELL]).on_threads(points).centers[:, 0]
    cells = np.split(np.argsort(owners), np.cumsum(np.bincount(owners))[:-1]) if k else []
    parts = [np.array_split(cell, len(cell) // (2 * _CELL) + 1) for cell in cells if len(cell)]
    thread_map(search_cell, (own for part in parts for own in part))
    return np.ldexp(distances, -shift), np.where(np.isinf(distances), -1, indices)
