"""Bounds between cells of rows, for the farthest pair of a large node.

A row belongs to its nearest cell. With m the point midway between cells i and j, no row of i is
farther from a row of j than the sum of their distances to m. All this only filters, so it works
with float32 dot products, on all cells at once, and rounds up by a margin.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from .._base.types import Array
from .emit import INT32, Matrix, Variable, call, instructions, loop, plus, repeated
from .jit import kernel
from .rows import TILE
from .simd import shrink_row, squared_distances

N_CELLS = 32

# The rows of the table that the scan works on. Each block after the first row is cell by cell.
HALF_NORMS = 0  # half the squared norm of each cell's centre
MIDDLES = 1  # the squared norm of the point midway between two cells
PARTNERS = MIDDLES + N_CELLS  # [i, j]: how far the rows of j are expected to lie from it
REACH = PARTNERS + N_CELLS  # [i, j]: the largest squared distance to it seen from a row of i
CENTERS = REACH + N_CELLS  # the cells' centres, column by column

_FLOATS, _INTS = ir.VectorType(ir.FloatType(), N_CELLS), ir.VectorType(INT32, N_CELLS)
_TOGETHER = 4  # rows whose products are formed at once, to hide the latency of each


def _cells(table: Matrix, row: Any, block: int = 0) -> Any:
    return table.load(plus(table.builder, row, block), 0, N_CELLS)


def _less_products(builder: Any, value: Any, dots: Matrix, k: Any) -> Any:
    return builder.fsub(
        repeated(builder, builder.fptrunc(value, dots.scalar), N_CELLS), _cells(dots, k)
    )


@instructions()
def _multiply_rows(builder: Any, points: Matrix, k: Any, table: Matrix, dots: Matrix) -> None:
    """Fill four rows of ``dots``, from ``k`` on, with the points' products with the centres."""
    totals = [Variable(builder, _FLOATS(None)) for _ in range(_TOGETHER)]

    def accumulate(column: Any) -> None:
        for n, total in enumerate(totals):
            value = repeated(builder, points.load(plus(builder, k, n), column), N_CELLS)
            terms = value, _cells(table, column, CENTERS), total.value
            total.value = call(builder, "fmuladd.v32f32", _FLOATS, *terms)

    loop(builder, 0, points.width, 1, accumulate)
    for n, total in enumerate(totals):
        dots.store(total.value, plus(builder, k, n))


@instructions(types.int32)
def _nearest_cell(builder: Any, dots: Matrix, k: Any, half_norm: Any, table: Matrix) -> Any:
    """The bits of half the squared distance to it, the lowest replaced by its number."""
    halves = builder.fadd(_less_products(builder, half_norm, dots, k), _cells(table, HALF_NORMS))
    keys = builder.and_(builder.bitcast(halves, _INTS), _INTS([-N_CELLS] * N_CELLS))
    keys = builder.or_(keys, _INTS([*range(N_CELLS)]))
    return call(builder, "vector.reduce.smin.v32i32", INT32, keys)


@instructions(types.float32)
def _score_row(builder: Any, dots: Matrix, k: Any, base: Any, cell: Any, table: Matrix) -> Any:
    """A row's score. On the way, it raises its cell's reach."""
    squares = builder.fadd(_less_products(builder, base, dots, k), _cells(table, cell, MIDDLES))
    seen = _cells(table, cell, REACH)
    larger = builder.select(builder.fcmp_ordered(">", squares, seen), squares, seen)
    table.store(larger, plus(builder, cell, REACH))
    sums = builder.fadd(
        call(builder, "sqrt.v32f32", _FLOATS, squares), _cells(table, cell, PARTNERS)
    )
    largest = call(builder, "vector.reduce.smax.v32i32", INT32, builder.bitcast(sums, _INTS))
    return builder.bitcast(largest, table.scalar)


@kernel
def scan_cells(
    X: Array,
    rows: Array,
    origin: Array,
    unit: float,
    table: Array,
    keys: Array,
    scores: Array,
) -> None:
    """For each of ``rows``: its key from `_nearest_cell` and, if there is room, its score.

    Lengths are taken from ``origin[0]`` and multiplied by ``unit``, which has to bring them under
    1. A row of cell i scores the largest, over j, of its distance to the middle of i and j plus
    the partners' entry.

    A float32 product of d terms is off by at most (d + 2) * 2**-24 * |p| * |c|, conversions
    included. A squared distance takes two of them and a few sums; the margin is twice that.
    """
    d, stretch = X.shape[1], (1.0 + 2.0**-20) / unit
    points, dots = np.zeros((TILE, d), np.float32), np.empty((TILE, N_CELLS), np.float32)
    norms = np.empty(TILE)
    widest = 0.0
    for cell in range(N_CELLS):
        widest = max(widest, 2.0 * table[HALF_NORMS, cell])
    for first in range(0, len(rows), TILE):
        tile = rows[first : first + TILE]
        squared_distances(X, tile, origin, 0, norms[: len(tile)])
        for k in range(len(tile)):
            shrink_row(X, tile[k], origin, unit, points, k)
        for k in range(0, len(tile), _TOGETHER):
            _multiply_rows(points, k, table, dots)
        for k in range(len(tile)):
            norm = norms[k] * unit * unit
            norms[k] = norm + (d + 16) * 2.0**-23 * (norm + widest) + 2.0**-100
            keys[first + k] = _nearest_cell(dots, k, 0.5 * norms[k], table)
        for k in range(len(tile) if len(scores) else 0):
            cell = keys[first + k] & (N_CELLS - 1)
            score = _score_row(dots, k, norms[k] - dots[k, cell], cell, table)
            scores[first + k] = score * stretch
