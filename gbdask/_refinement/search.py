"""Finding a row's nearest centres, for far less than a look at them all.

The centres are divided among cells, and a row probes its 8 nearest cells: an inverted file. In
wide data a cell may mix many groups, and a row may miss its own. Such a row finds nothing much
nearer than the cells themselves, and if that is also unusually far, it probes 64.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._kernels.panels import WIDTH
from .._kernels.probing import Lists, Shrunk, measure_lists, pick_nearest, shrink
from .._kernels.rows import frozen
from .._types import Array, Codebook

PROBES = 8
MORE_PROBES = 64
NO_NEARER = 0.9  # of the squared distance to the last cell probed
_UNUSUAL = 1.25  # times the median squared distance from a row to its centre
_EXHAUSTIVE = 512  # so few centres share one cell
_CELL_ROUNDS = 3
_NEVER = float(np.finfo(np.float64).max)
_UNORDERED = np.empty((0, 0))


class Nearest(NamedTuple):
    centers: Array  # (rows, k) int32, nearest first; -1 where the cells hold too few
    squares: Array  # (rows, k) squared distances


def _lists(points: Array, members: Array, n_lists: int, origin: Array, unit: float) -> Lists:
    sizes = np.bincount(members, minlength=n_lists)
    starts = np.append(0, np.cumsum(-(-sizes // WIDTH)))
    order = np.argsort(members, kind="stable")
    lanes = np.arange(len(order)) + (WIDTH * starts[:-1] - np.cumsum(sizes) + sizes).repeat(sizes)
    numbers = np.full(WIDTH * starts[-1], -1, np.int32)
    numbers[lanes] = order
    shrunk = Shrunk(np.empty(points.shape, np.float32), np.empty(len(points)))
    shrink(frozen(points), origin, unit, shrunk)
    panels = np.full((starts[-1], points.shape[1], WIDTH), np.nan, np.float32)
    panels[lanes // WIDTH, :, lanes % WIDTH] = shrunk.rows[order]
    return Lists(points, panels, numbers, starts)


class _Workspace:
    """Buffers that serve tile after tile, since fresh memory costs more than filling it."""

    def __init__(self, n_rows: int, n_columns: int, n_probes: int) -> None:
        self.shrunk = Shrunk(np.empty((n_rows, n_columns), np.float32), np.empty(n_rows))
        self._pairs = np.empty((n_rows * n_probes, 2), np.int64)
        self._strips = np.empty(0, np.float32)

    def pick(self, X: Array, lists: Lists, probes: Array, out: Nearest) -> None:
        size = WIDTH * np.diff(lists.starts).take(probes).sum()
        if size > len(self._strips):
            self._strips = np.empty(size + size // 4, np.float32)
        measure_lists(self.shrunk.rows, lists, probes, self._pairs, self._strips)
        pick_nearest(X, self.shrunk.lengths, lists, probes, self._strips, *out)


class Index(NamedTuple):
    """A codebook, laid out for searching."""

    origin: Array
    unit: float
    cells: Lists
    centers: Lists
    unusual: float

    @classmethod
    def of(cls, codebook: Codebook) -> Index:
        centers, cells = map(np.ascontiguousarray, (codebook.centers, codebook.cell_centers))
        some = centers[:: len(centers) // 256 + 1]
        origin = np.median(some, axis=0)[None]
        unit = 2.0 ** -math.frexp(np.median(np.abs(some - origin).max(axis=1)))[1]
        return cls(
            origin,
            unit,
            _lists(cells, np.zeros(len(cells), np.int64), 1, origin, unit),
            _lists(centers, codebook.cells, len(cells), origin, unit),
            codebook.unusual,
        )

    def __call__(self, X: Array) -> Array:
        """The nearest centre of each row."""
        return self.nearest(X).centers.ravel()

    def nearest(self, X: Array, k: int = 1) -> Nearest:
        """Each row's ``k`` nearest centres among those in the cells that it probes."""
        n_cells = len(self.cells.points)
        found = self._probe(X, k, PROBES)
        if n_cells > PROBES and len(far := np.flatnonzero(found.squares[:, 0] > self.unusual)):
            cells = self._replace(centers=self.cells)._probe(X.take(far, axis=0), PROBES, 0)
            lost = far[found.squares[far, 0] > NO_NEARER * cells.squares[:, -1]]
            for n_probes in (MORE_PROBES, n_cells):  # the last, in case those cells are all empty
                again = self._probe(X.take(lost, axis=0), k, n_probes)
                found.centers[lost], found.squares[lost] = again
                lost = lost[again.centers[:, 0] < 0]
        return found

    def _probe(self, X: Array, k: int, n_probes: int) -> Nearest:
        """With no probes, the centres have to be in one list."""
        out = Nearest(np.empty((len(X), k), np.int32), np.empty((len(X), k)))
        n_cells = len(self.cells.points) if n_probes else 1
        n_probes = min(max(n_probes, 1), n_cells)
        step = min(len(X), max(512, 32 * n_cells // n_probes))  # some rows for every cell
        work = _Workspace(step, X.shape[1], n_probes)
        first = np.zeros((step, 1), np.int32)
        probes = np.tile(np.arange(n_probes, dtype=np.int32), (step, 1))
        for start in range(0, len(X), step or 1):
            rows = frozen(X[start : start + step])
            tile, size = slice(start, start + step), len(rows)
            shrink(rows, self.origin, self.unit, work.shrunk)
            if n_probes < n_cells:
                work.pick(rows, self.cells, first[:size], Nearest(probes[:size], _UNORDERED))
            work.pick(rows, self.centers, probes[:size], Nearest(out[0][tile], out[1][tile]))
        return out


def _one_cell(centers: Array) -> Codebook:
    return Codebook(centers, np.zeros(len(centers), np.int32), centers[:1], _NEVER)


def _means(points: Array, members: Array) -> Array:
    n, base = len(points), np.median(points[:: len(points) // 64 + 1], axis=0)
    totals = sparse.csr_array((np.ones(n), (members, np.arange(n)))) @ (points - base)
    return base + totals / np.bincount(members)[:, None]


def make_codebook(centers: Array, usual_square: float = _NEVER) -> Codebook:
    """Divide centres, which come in the tree's order, among cells by a few rounds of k-means.

    With ``sqrt(8 n)`` cells, choosing among them costs as much as looking in the 8 chosen.
    ``usual_square`` is the median squared distance from a row to its centre.
    """
    n = len(centers)
    if n <= _EXHAUSTIVE:
        return _one_cell(centers)
    cells = np.arange(n) * math.isqrt(PROBES * n) // n
    for _ in range(_CELL_ROUNDS):
        means = _means(centers, cells)
        used, cells = np.unique(Index.of(_one_cell(means))(centers), return_inverse=True)
    unusual = min(_UNUSUAL * usual_square, _NEVER)
    return Codebook(centers, cells.astype(np.int32), means[used], unusual)
