"""Settling ``split="auto"``: the exact pair, unless a probe shows that bounds exclude little."""

from __future__ import annotations

import math

import numpy as np

from .._base.types import Array
from .._kernels.growth import PAIRS, SIZE
from .._kernels.rows import distances_to, distinct
from .cells import find_pair, fit_cells, mean_row, thin
from .grow import Grower

_ALWAYS_EXACT_ROWS = 50_000
_ALWAYS_EXACT_COLUMNS = 3
_PROBE_ROWS = 4096
_PROBE_LEAF_ROWS = 128
_MOST_PAIRS = 0.125  # here the exact search takes about three times as long as the sweeps
_MOST_ROWS = 0.5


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
    """``sample`` is picked by index, so chunking, memory and timing play no part."""
    if n <= _ALWAYS_EXACT_ROWS or sample.shape[1] <= _ALWAYS_EXACT_COLUMNS:
        return "diameter"
    probe = thin(sample, _PROBE_ROWS).copy()
    prunable = contending_share(probe) <= _MOST_ROWS and compared_share(probe) <= _MOST_PAIRS
    return "diameter" if prunable else "means"
