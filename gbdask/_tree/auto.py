"""The values that "auto" stands for in ``gamma``, ``delta`` and ``split``."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array
from .._kernels.growth import PAIRS, SIZE
from .._kernels.rows import distances_to, distinct
from .cells import find_pair, fit_cells, mean_row, thin
from .grow import Grower

_LEAVES = 2500  # small inputs get at least about this many leaves, as far as their rows allow
_NARROW_COLUMNS = 16
_LINKED_LEAVES = 8000  # two or three balls for each of 5,000 clusters
_LINKED_LEAF_ROWS = 4, 12  # the wider the rows, the more it takes to average their noise away
_MOST_VALUES = 2_500_000  # leaves times columns
_UTMOST_VALUES = 3_600_000  # even for fewer leaves: workers of 1 GB can add up no more balls
_LEAST_DELTAS = {"dpc": 0.5, "spectral": 0.2}
_LARGEST_DELTA = 0.5
# A few foreign rows raise a ball's mean radius, and so can double its coverage. In wide data the
# radius grows by only a few per cent meanwhile, and that must be enough to split the ball.
_STRICTNESS = 32.0
_ALWAYS_EXACT_ROWS = 50_000
_ALWAYS_EXACT_COLUMNS = 3
_PROBE_ROWS = 4096
_PROBE_LEAF_ROWS = 128
_MOST_PAIRS = 0.125  # here the exact search takes about three times as long as the sweeps
_MOST_ROWS = 0.5


def delta_for(leaf_rows: int, n_rows: int) -> float:
    # The half keeps delta * sqrt(n_rows) from rounding to just below the whole number.
    return min(1.0, (leaf_rows + 0.5) / math.sqrt(n_rows))


def auto_delta(n_rows: int, n_columns: int, clusterer: str | None) -> float:
    """Aim at a number of leaves, but give each a few rows, and ``sqrt(n_rows)`` or fewer.

    The wider the data, the more often a split cuts through a cluster, and the finer the leaves
    must be before they hold one cluster only. The size of the tree puts a limit to that. The
    published clusterers take densities and gaps from the radii, which needs much fuller balls.
    """
    wanted = _LEAVES * n_columns / _NARROW_COLUMNS
    least = max(2.0, _LEAST_DELTAS.get(clusterer or "", 0.0) * math.sqrt(n_rows))
    if clusterer == "merge":
        wanted, (narrow, wide) = _LINKED_LEAVES, _LINKED_LEAF_ROWS
        least = max(min(narrow, math.ceil(math.sqrt(n_rows) / 20)), min(wide, n_columns // 2))
    leaves = max(_LEAVES, min(wanted, _MOST_VALUES / n_columns))
    most = max(2.0, _LARGEST_DELTA * math.sqrt(n_rows))
    if clusterer == "merge":  # refined balls need not be so fine, and each slows the search
        leaves = min(leaves, _UTMOST_VALUES / n_columns)
        least, most = min(least, most), max(2.0, math.sqrt(n_rows))
    return delta_for(math.floor(min(most, max(least, n_rows / leaves))), n_rows)


def auto_gamma(mean_radii: Array, sizes: Array) -> float:
    """32 over the median radius of the leaves, so that pruning is free of the data's unit."""
    radii = mean_radii[(sizes > 1) & (mean_radii >= _STRICTNESS * np.finfo(np.float64).tiny)]
    return _STRICTNESS / float(np.median(radii)) if len(radii) else 1.0


def compared_share(probe: Array) -> float:
    """The share of all pairs that the exact search compares, averaged over rows and levels."""
    table, _ = Grower("diameter", _PROBE_LEAF_ROWS, len(probe), 0).grow(probe.copy(), 0)
    split = table[table[:, SIZE] > _PROBE_LEAF_ROWS]
    if not len(split):
        return 0.0
    return float(np.sum(split[:, PAIRS] / split[:, SIZE]) / np.sum(split[:, SIZE]))


def contending_share(probe: Array) -> float:
    """The share of rows that a pass could not exclude from the root's pair: on a sphere, all."""
    origin, rows = mean_row(probe), np.arange(len(probe))
    cells, radius = fit_cells(probe, origin), float(distances_to(probe, origin).max())
    scores = cells.scan(probe, rows, radius, cells.reach(probe, rows, radius)).scores
    contenders = rows[scores >= math.sqrt(find_pair(probe).squared)]
    return len(distinct(probe, contenders)) / len(probe)


def choose_split(n: int, sample: Array) -> str:
    """The exact pair, unless a probe shows that bounds exclude little.

    ``sample`` is picked by index, so chunking, memory and timing play no part.
    """
    if n <= _ALWAYS_EXACT_ROWS or sample.shape[1] <= _ALWAYS_EXACT_COLUMNS:
        return "diameter"
    probe = thin(sample, _PROBE_ROWS).copy()
    prunable = contending_share(probe) <= _MOST_ROWS and compared_share(probe) <= _MOST_PAIRS
    return "diameter" if prunable else "means"
