"""Finding a row's nearest centres, for far less than a look at them all.

The centres are divided among cells, and a row probes its 8 nearest cells: an inverted file. A row
that wants only its nearest ball passes over those that are much farther than the first. In wide
data a cell may mix many groups, and a row may miss its own. Such a row finds nothing much nearer
than the cells that it left out, and if that is also unusually far, it probes 64.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._kernels.panels import WIDTH
from .._kernels.probing import DEPTH, Frame, Lists, Probes, Room, choose_cells, search_cells
from .._kernels.rows import frozen
from .._memory import aligned_bytes
from .._types import Array, Codebook

PROBES = 8
MORE_PROBES = 64
MUCH_FARTHER = 1.4  # times the squared distance to the nearest cell
NO_NEARER = 0.9  # of the squared distance within which cells were probed
_UNUSUAL = 1.25  # times the median squared distance from a row to its centre
_EXHAUSTIVE = 512  # so few centres share one cell
_CELL_ROUNDS = 3
_NEVER = float(np.finfo(np.float64).max)
_TILE_ROWS = 2**15
_GROUP_ROWS, _GROUP_VALUES = 1024, 2**20


class Nearest(NamedTuple):
    centers: Array  # (rows, k) int32, nearest first; -1 where the cells hold too few
    squares: Array  # (rows, k) squared distances


def _floats(count: int) -> Array:
    return aligned_bytes(4 * count).view(np.float32)


def _lists(points: Array, members: Array, n_lists: int, frame: Frame) -> Lists:
    sizes = np.bincount(members, minlength=n_lists)
    starts = np.append(0, np.cumsum(-(-sizes // WIDTH)))
    order = np.argsort(members, kind="stable")
    lanes = np.arange(len(order)) + (WIDTH * starts[:-1] - np.cumsum(sizes) + sizes).repeat(sizes)
    numbers = np.full(WIDTH * starts[-1], -1, np.int32)
    numbers[lanes] = order
    panels = _floats(len(numbers) * points.shape[1]).reshape(-1, points.shape[1], WIDTH)
    panels[starts[1:][sizes > 0] - 1] = np.nan
    for first in range(0, len(order), step := 2**16 // points.shape[1] + 1):
        some, rows = lanes[first : first + step], points[order[first : first + step]]
        with np.errstate(over="ignore"):
            panels[some // WIDTH, :, some % WIDTH] = (rows - frame.origin) * frame.unit
    return Lists(points, panels, numbers, starts)


def _make_room(lists: Lists) -> Room:
    n_lists, n_columns = len(lists.starts) - 1, lists.points.shape[1]
    group = min(max(256, 8 * n_columns), _GROUP_ROWS, DEPTH + _GROUP_VALUES // n_columns)
    lanes = max(len(lists.numbers), n_lists)
    size = lanes + DEPTH * n_lists + 2 * group * PROBES * lanes // n_lists
    return Room(
        rows=np.zeros((group, n_columns), np.float32),
        lengths=np.empty(group),
        ends=np.zeros(group + 1, np.int64),
        strips=_floats(size),
        sources=np.empty(size // WIDTH + 4, np.int64),
        pairs=np.empty((n_lists, DEPTH, 2), np.int64),
        waiting=np.zeros(n_lists, np.int64),
        minima=_floats(WIDTH),
        values=_floats(lanes + WIDTH),
        places=np.empty(lanes + 1, np.int64),
    )


class Index(NamedTuple):
    """A codebook, laid out for searching."""

    frame: Frame
    cells: Array  # the panels of their centres
    centers: Lists  # one for each lane of those
    unusual: float

    @classmethod
    def of(cls, codebook: Codebook) -> Index:
        centers, cells = np.ascontiguousarray(codebook.centers), codebook.cell_centers
        some = centers[:: len(centers) // 256 + 1]
        origin = np.median(some, axis=0)[None]
        exponent = math.frexp(np.median(np.abs(some - origin).max(axis=1)))[1]
        frame = Frame(origin, 2.0 ** -max(exponent, -1000))
        return cls(
            frame,
            _lists(cells, np.zeros(len(cells), np.int64), 1, frame).panels,
            _lists(centers, codebook.cells, -(-len(cells) // WIDTH) * WIDTH, frame),
            codebook.unusual,
        )

    def __call__(self, X: Array) -> Array:
        """The nearest centre of each row."""
        return self.nearest(X).centers.ravel()

    def nearest(self, X: Array, k: int = 1) -> Nearest:
        """Each row's ``k`` nearest centres among those in the cells that it probes."""
        found, reach = self._probe(X, k, PROBES, MUCH_FARTHER if k <= 2 else np.inf)
        least = found.squares[:, 0]
        lost = np.flatnonzero((least > self.unusual) & (least >= NO_NEARER * reach))
        for most in (MORE_PROBES, len(self.centers.starts)):  # the last, if those are all empty
            if len(lost):
                again, _ = self._probe(X.take(lost, axis=0), k, most, np.inf)
                found.centers[lost], found.squares[lost] = again
                lost = lost[again.centers[:, 0] < 0]
        return found

    def _probe(self, X: Array, k: int, most: int, ratio: float) -> tuple[Nearest, Array]:
        out = Nearest(np.full((len(X), k), -1, np.int32), np.full((len(X), k), np.inf))
        room, reach = _make_room(self.centers), np.empty(len(X))
        for start in range(0, len(X), _TILE_ROWS):
            rows = frozen(X[(tile := slice(start, start + _TILE_ROWS))])
            cells = np.zeros((len(rows), -(-len(self.cells) // 4) * 4), np.uint16)
            probes = Probes(cells, np.empty(len(rows), np.uint16), reach[tile])
            choose_cells(rows, self.frame, self.cells, most, ratio, room, probes)
            order = np.argsort(probes.homes, kind="stable")  # so that the lists stay in cache
            words, found = cells.view(np.int64), (column[tile] for column in out)
            search_cells(rows, self.frame, self.centers, words, order, room, *found)
        return out, reach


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
