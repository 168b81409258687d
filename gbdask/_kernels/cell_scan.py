"""Bounds between cells of rows, for the farthest pair of a large node.

A row belongs to its nearest cell. With m the point midway between cells i and j, no row of i is
farther from a row of j than the sum of their distances to m. All this only filters, so it works
with float32 dot products, on all cells at once, and rounds up by a margin.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._types import Array
from .emit import Matrix, loop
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

_FLOAT, _INT32 = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, N_CELLS), ir.VectorType(_INT32, N_CELLS)


_TOGETHER = 4  # rows whose products are formed at once, to hide the latency of each


class _Table(Matrix):
    """Emits operations on all the cells at once."""

    def call(self, name: str, result: Any, *values: Any) -> Any:
        kind = ir.FunctionType(result, [value.type for value in values])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}")
        return self.builder.call(function, values)

    def spread(self, value: Any) -> Any:
        first = self.builder.insert_element(_FLOATS(ir.Undefined), value, _INT32(0))
        return self.builder.shuffle_vector(first, first, _INTS([0] * N_CELLS))

    def _start(self, row: Any, block: int) -> Any:
        start = self.row(self.builder.add(row, row.type(block)))
        return self.builder.bitcast(start, _FLOATS.as_pointer())

    def get(self, row: Any, block: int = 0) -> Any:
        return self.builder.load(self._start(row, block), align=1)

    def put(self, value: Any, row: Any, block: int = 0) -> None:
        self.builder.store(value, self._start(row, block), align=1)


def _multiply(typing: Any, points: Any, k: Any, table: Any, dots: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rows, cells, out = (_Table(context, builder, table, args[n]) for n in (0, 2, 3))
        number = rows.width.type

        def accumulate(column: Any) -> None:
            for n, total in enumerate(totals):
                value = rows.load(rows.row(builder.add(args[1], number(n))), column, False)
                terms = cells.spread(value), cells.get(column, CENTERS), builder.load(total)
                builder.store(cells.call("fmuladd.v32f32", _FLOATS, *terms), total)

        zeros = _FLOATS([0.0] * N_CELLS)
        totals = [cgutils.alloca_once_value(builder, zeros) for _ in range(_TOGETHER)]
        loop(builder, number(0), rows.width, 1, accumulate)
        for n, total in enumerate(totals):
            out.put(builder.load(total), args[1], n)
        return context.get_dummy_value()

    return types.void(points, types.intp, table, dots), emit


def _nearest(typing: Any, dots: Any, k: Any, half_norm: Any, table: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        products, cells = (_Table(context, builder, table, args[n]) for n in (0, 3))
        halves = builder.fsub(cells.spread(args[2]), products.get(args[1]))
        halves = builder.fadd(halves, cells.get(args[1].type(HALF_NORMS)))
        keys = builder.and_(builder.bitcast(halves, _INTS), _INTS([-N_CELLS] * N_CELLS))
        keys = builder.or_(keys, _INTS([*range(N_CELLS)]))
        return cells.call("vector.reduce.smin.v32i32", _INT32, keys)

    return types.int32(dots, types.intp, types.float32, table), emit


def _score(typing: Any, dots: Any, k: Any, base: Any, cell: Any, table: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        products, cells = (_Table(context, builder, table, args[n]) for n in (0, 4))
        squares = builder.fsub(cells.spread(args[2]), products.get(args[1]))
        squares = builder.fadd(squares, cells.get(args[3], MIDDLES))
        seen = cells.get(args[3], REACH)
        larger = builder.select(builder.fcmp_ordered(">", squares, seen), squares, seen)
        cells.put(larger, args[3], REACH)
        lengths = cells.call("sqrt.v32f32", _FLOATS, squares)
        sums = builder.bitcast(builder.fadd(lengths, cells.get(args[3], PARTNERS)), _INTS)
        return builder.bitcast(cells.call("vector.reduce.smax.v32i32", _INT32, sums), _FLOAT)

    return types.float32(dots, types.intp, types.float32, types.intp, table), emit


_multiply_rows: Callable[..., None] = intrinsic(_multiply)
"""Fills four rows of ``dots``, from ``k`` on, with the points' products with the centres."""

_nearest_cell: Callable[..., int] = intrinsic(_nearest)
"""The bits of half the squared distance to the nearest cell, the lowest replaced by its number."""

_score_row: Callable[..., float] = intrinsic(_score)
"""A row's score. On the way, it raises its cell's reach."""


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
