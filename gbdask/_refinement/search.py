"""Finding a row's nearest centres, for far less than a look at them all.

The centres are divided among cells, and a row probes its 8 nearest cells: an inverted file. A row
that wants only its nearest ball passes over those that are much farther than the first. In wide
data a cell may mix many groups, and a row may miss its own. Such a row finds nothing much nearer
than the cells that it left out. If that is also unusually far it probes 64, and at worst all.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from dask.system import CPU_COUNT
from scipy import sparse

from .._base.parallel import thread_map
from .._base.types import Array, Codebook
from .._kernels.panels import HEIGHT
from .._kernels.probing import Found, Frame, Lists, Probes, make_room, search_cells
from .._kernels.rows import frozen

PROBES = 8
MORE_PROBES = 64
MUCH_FARTHER = 1.4  # times the squared distance to the nearest cell
NO_NEARER = 0.9  # of the squared distance within which cells were probed
_UNUSUAL = 1.25  # times the median squared distance from a row to its centre
STRANGE = 1.2  # times that, for a row to probe all cells
_EXHAUSTIVE = 512  # so few centres share one cell
_CELL_ROUNDS = 3
_SHARED_VALUES = 2**14  # fewer are not worth a thread
NARROW_COLUMNS = 64  # in more, shortcuts rule out few cells, and quiet columns are ignored instead
_QUIET = 0.5  # of the mean variance of a column
_ALL_QUIET = 0.1  # of the usual squared distance from a row to its centre
_NEVER = float(np.finfo(np.float64).max)


class Nearest(NamedTuple):
    centers: Array  # (rows, k) int32, nearest first; -1 where the cells hold too few
    squares: Array  # (rows, k) squared distances


class Shortlists(NamedTuple):
    """For each row, a list of cells that is sure to hold all that it would probe."""

    cells: Lists
    numbers: Array  # (rows,) uint16, which NumPy sorts by radix


def without_itself(near: Nearest, counts: Array) -> Array:
    """The squared distance to the nearest centre, as if the row had had no part in that mean."""
    own, (first, second) = counts[near.centers[:, 0]], near.squares[:, :2].T
    corrected = first * np.where(own > 1, own / np.maximum(own - 1, 1), 1.0) ** 2
    return np.where((own == 1) & (near.centers[:, 1] >= 0), second, corrected)


def make_lists(points: Array, frame: Frame, members: Array, starts: Array, stops: Array) -> Lists:
    shrunk = np.empty(points.shape, np.float32)
    for first in range(0, len(points), step := 2**16 // points.shape[1] + 1):
        some = slice(first, first + step)
        with np.errstate(over="ignore"):
            shrunk[some] = (points[some] - frame.origin) * frame.unit
    spans = np.stack([starts, stops, np.full(len(starts), points.shape[1])], axis=1)
    members, none = np.pad(members, (0, HEIGHT)).astype(np.int32), shrunk[:0].copy()
    return Lists(points, shrunk, members, spans.astype(np.int64), none)


def _are_many(columns: Array) -> bool:
    """Whether leaving these out would repay the trouble."""
    return 4 * int(np.count_nonzero(columns)) > len(columns)


def _folded(lists: Lists) -> Lists:
    """Sparse rows, such as counts or pixels, leave many columns equal within a cell.

    No point may be in two of the lists, which are used up.
    """
    _, shrunk, members, spans, shared = lists
    if (d := shrunk.shape[1]) <= NARROW_COLUMNS:
        return lists
    for own, (start, stop, _) in enumerate(spans.tolist()):
        rows = members[start:stop]
        if not len(rows) or not _are_many(shrunk[rows[0]] == shrunk[rows[-1]]):
            continue
        points = shrunk[rows]
        if _are_many(equal := (points == points[0]).all(axis=0)):
            shared = shared if len(shared) else np.zeros((len(spans), d), np.float32)
            shared[own], width = np.where(equal, points[0], np.nan), d - int(equal.sum())
            shrunk[rows, :width], shrunk[rows, width] = points.compress(~equal, axis=1), 0.0
            spans[own, 2] = width + 1
    return lists._replace(shared=shared)


class Index(NamedTuple):
    """A codebook, laid out for searching."""

    frame: Frame
    cells: Lists  # one, of the cells' own centres
    centers: Lists  # one for each cell
    unusual: float

    @classmethod
    def of(cls, codebook: Codebook) -> Index:
        centers, cells = map(np.ascontiguousarray, (codebook.centers, codebook.cell_centers))
        some = centers[:: len(centers) // 256 + 1]
        origin = np.median(some, axis=0)[None]
        exponent = math.frexp(np.median(np.abs(some - origin).max(axis=1)))[1]
        frame = Frame(origin, 2.0 ** -max(exponent, -1000))
        sizes = np.bincount(codebook.cells, minlength=len(cells))
        members, stops = np.argsort(codebook.cells, kind="stable"), np.cumsum(sizes)
        lists = make_lists(cells, frame, np.arange(len(cells)), np.zeros(1), np.full(1, len(cells)))
        by_cell = make_lists(centers, frame, members, stops - sizes, stops)
        return cls(frame, _folded(lists), _folded(by_cell), codebook.unusual)

    @classmethod
    def exhaustive(cls, centers: Array) -> Index:
        return cls.of(_one_cell(centers))

    def among(self, chosen: Array) -> Index:
        """An exhaustive one, for only some of its centres."""
        members = np.pad(chosen, (0, HEIGHT)).astype(np.int32)
        spans = np.array([[0, len(chosen), self.centers.spans[0, 2]]])
        return self._replace(centers=self.centers._replace(members=members, spans=spans))

    def __call__(self, X: Array) -> Array:
        """The nearest centre of each row."""
        return self.nearest(X).centers.ravel()

    def on_threads(self, X: Array, k: int = 1, order: Array | None = None) -> Nearest:
        """`nearest`, for the client. It takes the rows in this ``order``."""
        order = np.arange(len(X)) if order is None else order
        found = Nearest(np.empty((len(X), k), np.int32), np.empty((len(X), k)))
        parts = np.array_split(order, min(X.size // _SHARED_VALUES + 1, CPU_COUNT))
        thread_map(lambda rows: self._search(X, rows, found), parts)
        return found

    def among_centers(self, k: int) -> Nearest:
        """Each centre's nearest, itself first. They are quicker to find cell by cell."""
        return self.on_threads(self.centers.points, k, self.centers.members[:-HEIGHT].astype(int))

    def nearest(
        self, X: Array, k: int = 1, counts: Array | None = None, within: Shortlists | None = None
    ) -> Nearest:
        """Each row's ``k`` nearest centres among those in the cells that it probes.

        ``counts`` says of how many such rows each centre is the mean. A row that is near its centre
        only because it is part of it has not found its place either.
        """
        found = Nearest(np.empty((len(X), k), np.int32), np.empty((len(X), k)))
        # Rows with the same list have to be together.
        rows = np.arange(len(X)) if within is None else np.argsort(within.numbers, kind="stable")
        self._search(X, rows, found, counts, within)
        return found

    def _search(
        self,
        X: Array,
        rows: Array,
        found: Nearest,
        counts: Array | None = None,
        within: Shortlists | None = None,
    ) -> None:
        X, k, cells = frozen(X), found.centers.shape[1], within.cells if within else self.cells
        lists = within.numbers.take(rows) if within else np.zeros(len(rows), np.uint16)
        query = Probes(rows, lists, PROBES, MUCH_FARTHER if k <= 2 else math.inf)
        every = PROBES * len(self.cells.points)
        for far, probes in ((self.unusual, MORE_PROBES), (STRANGE * self.unusual, every), (0.0, 0)):
            room, reach = make_room(cells, self.centers, query, k), np.empty(len(rows))
            search_cells(X, self.frame, cells, self.centers, query, room, Found(*found, reach))
            least = found.squares[:, 0]
            if counts is not None:
                least = np.minimum(without_itself(found, counts), found.squares[:, 1])
            least = least.take(rows)
            rows = rows[(least > min(far, _NEVER)) & (least >= NO_NEARER * reach)]
            if not len(rows):
                break
            cells, lists = self.cells, np.zeros(len(rows), np.uint16)
            query = Probes(rows, lists, probes, math.inf)


def _one_cell(centers: Array) -> Codebook:
    return Codebook(centers, np.zeros(len(centers), np.int32), centers[:1], _NEVER)


def _telling_columns(centers: Array, usual_square: float) -> Array:
    """All but those in which the centres hardly differ, as at the rim of an image."""
    if usual_square == _NEVER or centers.shape[1] <= NARROW_COLUMNS:
        return np.ones(centers.shape[1], bool)
    variances = centers[:: len(centers) // 512 + 1].var(axis=0)
    order = np.argsort(variances, kind="stable")
    quiet = variances < _QUIET * variances.mean()
    quiet[order] &= np.cumsum(variances[order]) < _ALL_QUIET * usual_square
    return ~(quiet & _are_many(quiet))


def make_codebook(centers: Array, usual_square: float = _NEVER) -> Codebook:
    """Divide centres, which come in the tree's order, among cells by a few rounds of k-means.

    With ``sqrt(8 n)`` cells, choosing among them costs as much as looking in the 8 chosen.
    ``usual_square`` is the median squared distance from a row to its centre.
    """
    n = len(centers)
    if n <= _EXHAUSTIVE:
        return _one_cell(centers)
    cells = np.arange(n) * math.isqrt(PROBES * n) // n
    base = np.median(centers[:: n // 64 + 1], axis=0)
    telling = _telling_columns(centers, usual_square)
    points = centers if telling.all() else centers.compress(telling, axis=1)
    shifts = points - base[telling]
    for _ in range(_CELL_ROUNDS):
        totals = sparse.csr_array((np.ones(n), (cells, np.arange(n)))) @ shifts
        means = base[telling] + totals / np.bincount(cells)[:, None]
        nearest = Index.exhaustive(means).on_threads(points).centers[:, 0]
        used, cells = np.unique(nearest, return_inverse=True)
    cell_centers = np.tile(base, (len(used), 1))
    cell_centers[:, telling] = means[used]
    unusual = min(_UNUSUAL * usual_square, _NEVER)
    return Codebook(centers, cells.astype(np.int32), cell_centers, unusual)


def recoded(codebook: Codebook, centers: Array) -> Codebook:
    """A codebook for other centres, among rows like those of this one."""
    usual_square = _NEVER if codebook.unusual == _NEVER else codebook.unusual / _UNUSUAL
    new = make_codebook(centers, usual_square)
    return new._replace(regions=codebook.regions, region_means=codebook.region_means)
