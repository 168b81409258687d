"""Exact nearest neighbours among ball centres, in memory that grows linearly with their number.

Points are searched for in cells of a few hundred. A cell meets the other points in order of their
distance from its middle, a block at a time, and a point drops out once the triangle inequality
shows that nothing nearer can follow. Within a block a matrix product rules most pairs out. It only
filters: every distance that is compared or returned comes from coordinate differences, so the
answer does not depend on the cells, on the BLAS or on its threads.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from .._threads import thread_map
from .._types import Array

_CELL = 256  # points in a cell, on average
_FIRST_BLOCK = 384
_LAST_BLOCK = 2048
_VALUES = 1 << 16  # coordinates in a temporary array that should stay in the cache
_TOP_EXPONENT = 480  # leaves room for sums of squares above, and the widest range below
_UNDERFLOW = 2.0**-500  # the square of a shorter length may have lost digits


def nearest(points: Array, k: int) -> tuple[Array, Array]:
    """Find the ``k`` nearest other points of each point.

    Parameters
    ----------
    points : ndarray of shape (n, columns)
        Finite coordinates.
    k : int
        Neighbours wanted. No more than ``n - 1`` are returned.

    Returns
    -------
    distances, indices : ndarray of shape (n, min(k, n - 1))
        Each row ascends by distance, then by index.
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


def _search(points: Array, k: int, limits: Array) -> tuple[Array, Array]:
    """Find for each point ``i`` the ``k`` nearest other points of index below ``limits[i]``."""
    points = np.ascontiguousarray(points, dtype=np.float64)
    distances = np.empty((len(points), k))
    indices = np.empty((len(points), k), dtype=np.int64)
    if k == 0:
        return distances, indices
    shift = safe_shift(points)
    points = np.ldexp(points, shift) + 0.0  # without negative zeros, equal points have equal bytes
    surplus = _copy_numbers(points) > k

    def search_cell(members: Array) -> None:
        cell = _Cell(points, members, limits[members], k)
        cell.scan(surplus)
        distances[members], indices[members] = cell.distances, cell.indices

    thread_map(search_cell, _cells(points))
    return np.ldexp(distances, -shift), indices


def _copy_numbers(points: Array) -> Array:
    """Count the identical points before each point. Late copies are nobody's neighbours."""
    keys = points.view(f"V{points.shape[1] * points.itemsize}").ravel()
    order = np.argsort(keys, kind="stable")
    ordered, positions = points[order], np.arange(len(points))
    is_first = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    numbers = np.empty_like(order)
    numbers[order] = positions - np.maximum.accumulate(positions * is_first)
    return numbers


def _cells(points: Array) -> Iterator[Array]:
    """Group the points around seeds drawn from among them. This affects speed alone."""
    n = len(points)
    seeds = points[np.random.default_rng(0).choice(n, -(-n // _CELL), replace=False)]
    owners = np.concatenate(
        [
            cdist(points[start : start + _CELL], seeds, "sqeuclidean").argmin(axis=1)
            for start in range(0, n, _CELL)
        ]
    )
    for members in np.split(np.argsort(owners), np.cumsum(np.bincount(owners))[:-1]):
        if len(members):
            yield from np.array_split(members, -(-len(members) // (2 * _CELL)))


def _pair_distances(points: Array, first: Array, second: Array) -> Array:
    squares = np.empty(len(first))
    step = max(1, _VALUES // points.shape[1])
    for start in range(0, len(first), step):
        part = slice(start, start + step)
        differences = points.take(first[part], axis=0)
        differences -= points.take(second[part], axis=0)
        squares[part] = np.einsum("ij,ij->i", differences, differences)
    return np.sqrt(squares)


class _Cell:
    """Some points that lie together, and the nearest neighbours found for them so far."""

    def __init__(self, points: Array, members: Array, limits: Array, k: int) -> None:
        self.points, self.members, self.limits, self.k = points, members, limits, k
        self.distances = np.full((len(members), k), np.inf)
        self.indices = np.full((len(members), k), -1)
        # Products are taken about the cell's middle, so that an offset costs no digits.
        self.middle = np.sort(points[members], axis=0)[len(members) // 2]
        self.radii = cdist(self.middle[None], points)[0]
        # Several times the rounding error of a squared distance, relative to the squared radii.
        self.margin = 8 * (points.shape[1] + 8) * float(np.finfo(np.float64).eps)
        self.factors = np.column_stack(
            [-2 * (points[members] - self.middle), np.ones(len(members)), self._floor(members)]
        )

    def scan(self, surplus: Array) -> None:
        """Meet all points but the surplus ones, outwards, until no member can gain from more."""
        waiting, size = np.flatnonzero(~surplus), max(_FIRST_BLOCK, 2 * self.k)
        while len(waiting):
            if len(waiting) > size:
                waiting = waiting[np.argpartition(self.radii[waiting], size)]
            self._meet(waiting[:size])
            waiting = waiting[size:]
            waiting = waiting[self.radii[waiting] <= self._horizons().max()]
            size *= 4

    def _horizons(self) -> Array:
        """How far from the middle a better neighbour of each member could lie."""
        return (self.radii[self.members] + self.distances[:, -1]) * (1 + self.margin) + _UNDERFLOW

    def _floor(self, which: Array) -> Array:
        return self.radii[which] ** 2 * (1 - self.margin) - _UNDERFLOW**2

    def _meet(self, others: Array) -> None:
        for block in np.array_split(others, -(-len(others) // max(_LAST_BLOCK, 2 * self.k))):
            rows = np.flatnonzero(self._horizons() >= self.radii[block].min())
            if len(rows):
                self._keep_best(*self._candidates(rows, block))

    def _candidates(self, rows: Array, block: Array) -> tuple[Array, Array]:
        """List the pairs of a member and a point of the block that no bound rules out."""
        factors = np.ones((len(block), self.factors.shape[1]))
        np.subtract(self.points.take(block, axis=0), self.middle, out=factors[:, :-2])
        factors[:, -2] = self._floor(block)
        lower = self.factors[rows] @ factors.T  # never above the squared distance
        bounds = self.distances[rows, -1] ** 2
        passed = lower <= bounds[:, None]
        if len(block) > self.k + 1 and np.count_nonzero(passed) > 2 * self.k * len(rows):
            bounds = np.minimum(bounds, self._block_bounds(rows, block, lower))
            passed = lower <= bounds[:, None]
        at_row, at_block = np.divmod(np.flatnonzero(passed), len(block))
        rows, others = rows[at_row], block[at_block]
        allowed = (others < self.limits[rows]) & (others != self.members[rows])
        return rows[allowed], others[allowed]

    def _block_bounds(self, rows: Array, block: Array, lower: Array) -> Array:
        """Bound from above each row's squared distance to its k-th neighbour in the block."""
        upper = lower + 3 * (self.margin * self.radii[block] ** 2 + _UNDERFLOW**2)
        if self.limits[rows].min() <= block.max():
            upper[block >= self.limits[rows, None]] = np.inf
        upper.partition(self.k, axis=1)  # one more than k, since a member may meet itself
        own = self.radii[self.members[rows]]
        return upper[:, self.k] + 3 * (self.margin * own**2 + _UNDERFLOW**2)

    def _keep_best(self, rows: Array, others: Array) -> None:
        """Measure the candidate pairs, whose rows ascend, and merge them into the lists."""
        if not len(rows):
            return
        changed, starts, counts = np.unique(rows, return_index=True, return_counts=True)
        # Complex numbers sort by their real part, then by their imaginary part.
        table = np.full((len(changed), self.k + counts.max()), np.inf, dtype=np.complex128)
        table.real[:, : self.k] = self.distances[changed]
        table.imag[:, : self.k] = self.indices[changed]
        lines = np.repeat(np.arange(len(changed)), counts)
        places = self.k + np.arange(len(rows)) - starts[lines]
        table.real[lines, places] = _pair_distances(self.points, self.members[rows], others)
        table.imag[lines, places] = others
        table.sort(axis=1, kind="stable")
        self.distances[changed] = table.real[:, : self.k]
        self.indices[changed] = table.imag[:, : self.k]
