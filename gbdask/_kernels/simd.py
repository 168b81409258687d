"""Operations on the rows of a C-contiguous matrix, written as explicit vector instructions.

A compiler may not reorder a floating-point sum, so it cannot vectorise a distance; and if it
were allowed to, each machine would pick its own order. Spelling the lanes out gives vector speed
and the same bits everywhere.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .emit import (
    INT32,
    INT64,
    LANES,
    Matrix,
    Variable,
    add_lanes,
    instructions,
    lane_mask,
    plus,
    repeated,
)

AHEAD = 16  # rows between asking for a scattered row and needing it
_ZEROS = ir.VectorType(ir.DoubleType(), LANES)([0.0] * LANES)

_Term = Callable[[Any, Any, Any], Any]


def _square(builder: Any, first: Any, second: Any) -> Any:
    gap = builder.fsub(first, second)
    return builder.fmul(gap, gap)


def _sums(x: Matrix, rows: list[Any], y: Matrix, j: Any, term: _Term) -> Any:
    """Over the columns, against ``y[j]``: for one row as a scalar, or for eight as a vector."""
    builder, single = x.builder, len(rows) == 1

    def add(total: Variable, first: Any, second: Any) -> None:
        total.value = builder.fadd(total.value, term(builder, first, second))

    def add_vectors(column: Any, lanes: int) -> None:
        for total, i in zip(totals, rows, strict=True):
            add(total, x.doubles(i, column, lanes), y.doubles(j, column, lanes))

    def add_column(column: Any, _: int) -> None:
        vector = ir.VectorType(x.scalar, LANES)(ir.Undefined)
        for lane, i in enumerate(rows):
            vector = builder.insert_element(vector, x.load(i, column), INT32(lane))
        values = x.doubles(rows[0], column, 1) if single else builder.fpext(vector, _ZEROS.type)
        add(total, values, repeated(builder, y.doubles(j, column, 1), len(rows)))

    totals = [Variable(builder, _ZEROS) for _ in rows]
    x.each_vector(add_vectors)
    sums = add_lanes(builder, [total.value for total in totals])
    total = Variable(builder, builder.extract_element(sums, INT32(0)) if single else sums)
    x.each_remaining(add_column)
    return total.value


def _fill_sums(x: Matrix, rows: Any, y: Matrix, j: Any, out: Matrix, term: _Term) -> None:
    builder, is_listed = x.builder, isinstance(rows, Matrix)

    def fill(k: Any, lanes: int) -> None:
        places = [plus(builder, k, lane) for lane in range(lanes)]
        for ahead in (plus(builder, place, AHEAD) for place in places if is_listed):
            inside = builder.icmp_signed("<", ahead, out.width)
            x.prefetch(rows.entry(builder.select(inside, ahead, k)))
        numbers = [rows.entry(at) if is_listed else plus(builder, rows, at) for at in places]
        out.store(_sums(x, numbers, y, j, term), 0, k)

    out.each_vector(fill)
    out.each_remaining(fill)


@instructions(types.float64)
def squared_distance(builder: Any, x: Matrix, i: Any, y: Matrix, j: Any) -> Any:
    """In float64: the only distance that decides anything.

    Up to 128 columns it adds in the order of NumPy's ``((x[i] - y[j]) ** 2).sum()``.
    """
    return _sums(x, [i], y, j, _square)


@instructions()
def squared_distances(builder: Any, x: Matrix, rows: Any, y: Matrix, j: Any, out: Matrix) -> None:
    """Fill ``out`` with the same bits, but faster. ``rows`` is an array, or the first of a run."""
    _fill_sums(x, rows, y, j, out, _square)


@instructions()
def dot_products(builder: Any, x: Matrix, rows: Any, y: Matrix, j: Any, out: Matrix) -> None:
    _fill_sums(x, rows, y, j, out, ir.IRBuilder.fmul)


@instructions(types.int64)
def add_row(builder: Any, x: Matrix, i: Any, totals: Matrix, j: Any, errors: Matrix) -> Any:
    """``totals[j] += x[i]``. Its rounding errors go to ``errors[0]``. Returns 0 if all are 0."""
    inexact = Variable(builder, INT64(0))

    def add(column: Any, lanes: int) -> None:
        before, new = totals.load(j, column, lanes), x.doubles(i, column, lanes)
        total = builder.fadd(before, new)
        added = builder.fsub(total, before)
        lost = builder.fsub(before, builder.fsub(total, added)), builder.fsub(new, added)
        error = builder.fadd(*lost)
        totals.store(total, j, column)
        errors.store(error, 0, column)
        flags = builder.fcmp_unordered("!=", error, error.type(None))
        inexact.value = builder.or_(inexact.value, lane_mask(builder, flags))

    x.each_piece(add)
    return inexact.value


@instructions()
def add_offset(builder: Any, x: Matrix, i: Any, origins: Matrix, totals: Matrix, j: Any) -> None:
    """``totals[j] += x[i] - origins[j]``."""

    def add(column: Any, lanes: int) -> None:
        offset = builder.fsub(x.doubles(i, column, lanes), origins.load(j, column, lanes))
        totals.store(builder.fadd(totals.load(j, column, lanes), offset), j, column)

    x.each_piece(add)


@instructions()
def copy_row(builder: Any, x: Matrix, i: Any, y: Matrix, j: Any) -> None:
    """``y[j] = x[i]``."""
    assert x.scalar == y.scalar
    x.each_piece(lambda column, lanes: y.store(x.load(i, column, lanes), j, column))


@instructions()
def shrink_row(
    builder: Any, x: Matrix, i: Any, origin: Matrix, unit: Any, y: Matrix, j: Any
) -> None:
    """``y[j] = (x[i] - origin[0]) * unit``, where ``y`` is float32."""

    def shrink(column: Any, lanes: int) -> None:
        value = builder.fsub(x.doubles(i, column, lanes), origin.load(0, column, lanes))
        value = builder.fmul(value, repeated(builder, unit, lanes))
        kind = ir.VectorType(y.scalar, lanes) if lanes > 1 else y.scalar
        y.store(builder.fptrunc(value, kind), j, column)

    x.each_piece(shrink)


@instructions()
def move_rows(builder: Any, x: Matrix, i: Any, y: Matrix, j: Any, n: Any) -> None:
    """``y[j : j + n] = x[i : i + n]``, overlap or not."""
    assert x.scalar == y.scalar
    size = 8 if x.scalar == ir.DoubleType() else 4
    cgutils.raw_memmove(builder, y.address(j), x.address(i), builder.mul(n, x.width), size)


@instructions()
def prefetch_row(builder: Any, x: Matrix, i: Any) -> None:
    """Start to fetch both ends of a row into the cache."""
    x.prefetch(i)


@instructions(types.int64)
def bits(builder: Any, value: Any) -> Any:
    """A number as float64, read as an int64. Non-negative values keep their order."""
    return builder.bitcast(builder.fpext(value, ir.DoubleType()), INT64)
