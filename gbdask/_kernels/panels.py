"""Float32 distances to many points at once, and picking out the least, as vector instructions.

A *panel* holds 16 points side by side, shape (columns, 16), so that one instruction serves them
all. A *strip* is a run of panels' worth of values in a flat array. NaN pads both.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .emit import Matrix, loop

WIDTH = 16
HEIGHT = 6  # rows measured together: their sums fill the registers of AVX2

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_INT32, WIDTH)
_INFINITE = _FLOATS([float("inf")] * WIDTH)


def _vector_at(matrix: Matrix, position: Any) -> Any:
    return matrix.builder.bitcast(matrix.builder.gep(matrix.data, [position]), _FLOATS.as_pointer())


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, _INTS([0] * WIDTH))


def _lesser(builder: Any, new: Any, old: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", new, old), new, old)


def _least_lane(builder: Any, vector: Any) -> Any:
    for shift in (8, 4, 2, 1):
        lanes = _INTS([lane ^ shift for lane in range(WIDTH)])
        vector = _lesser(builder, builder.shuffle_vector(vector, vector, lanes), vector)
    return builder.extract_element(vector, _INT32(0))


def _measure_panel(
    typing: Any, X: Any, pairs: Any, first: Any, panels: Any, panel: Any, out: Any, shift: Any
) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, listed, points, result = (
            Matrix(context, builder, signature.args[k], args[k]) for k in (0, 1, 3, 5)
        )
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, "llvm.fma.v16f32")
        entries = [listed.row(builder.add(args[2], _INT64(k))) for k in range(HEIGHT)]
        rows = [x.row(listed.load(entry, _INT64(0), False)) for entry in entries]
        totals = [cgutils.alloca_once_value(builder, _FLOATS([0.0] * WIDTH)) for _ in rows]
        start = builder.mul(args[4], x.width)

        def add_squares(column: Any) -> None:
            position = builder.mul(builder.add(start, column), _INT64(WIDTH))
            values = builder.load(_vector_at(points, position), align=1)
            for row, total in zip(rows, totals, strict=True):
                gap = builder.fsub(values, _repeated(builder, x.load(row, column, False)))
                builder.store(builder.call(multiply_add, [gap, gap, builder.load(total)]), total)

        loop(builder, _INT64(0), x.width, 1, add_squares)
        for entry, total in zip(entries, totals, strict=True):
            position = builder.add(listed.load(entry, _INT64(1), False), args[6])
            builder.store(builder.load(total), _vector_at(result, position), align=1)
        return context.get_dummy_value()

    return types.void(X, pairs, types.intp, panels, types.intp, out, types.intp), emit


def _lane_minima(typing: Any, values: Any, start: Any, stop: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        strip, result = (Matrix(context, builder, signature.args[k], args[k]) for k in (0, 3))
        least = cgutils.alloca_once_value(builder, _INFINITE)

        def lower(position: Any) -> None:
            new, old = builder.load(_vector_at(strip, position), align=1), builder.load(least)
            builder.store(_lesser(builder, new, old), least)

        loop(builder, args[1], args[2], WIDTH, lower)
        builder.store(builder.load(least), _vector_at(result, _INT64(0)), align=1)
        return _least_lane(builder, builder.load(least))

    return types.float32(values, types.intp, types.intp, out), emit


def _kth_least(typing: Any, values: Any, count: Any, k: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        strip = Matrix(context, builder, signature.args[0], args[0])
        least, ranks = (cgutils.alloca_once_value(builder, v) for v in (_INFINITE, _INTS(None)))

        def rank(position: Any) -> None:
            def compare(other: Any) -> None:
                value = _repeated(builder, strip.load(strip.data, other, False))
                within = builder.zext(builder.fcmp_ordered("<=", value, vector), _INTS)
                builder.store(builder.add(builder.load(ranks), within), ranks)

            vector = builder.load(_vector_at(strip, position), align=1)
            builder.store(_INTS(None), ranks)
            loop(builder, _INT64(0), args[1], 1, compare)
            enough = builder.icmp_signed(">=", builder.load(ranks), _repeated(builder, args[2]))
            vector = builder.select(enough, vector, _INFINITE)
            builder.store(_lesser(builder, vector, builder.load(least)), least)

        loop(builder, _INT64(0), args[1], WIDTH, rank)
        return _least_lane(builder, builder.load(least))

    return types.float32(values, types.intp, types.int32), emit


def _lanes_within(typing: Any, values: Any, start: Any, limit: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        strip = Matrix(context, builder, signature.args[0], args[0])
        vector = builder.load(_vector_at(strip, args[1]), align=1)
        within = builder.fcmp_ordered("<=", vector, _repeated(builder, args[2]))
        return builder.zext(builder.bitcast(within, ir.IntType(WIDTH)), _INT64)

    return types.int64(values, types.intp, types.float32), emit


def _count_bits(typing: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, args: builder.ctpop(args[0])


def _lowest_bit(typing: Any, mask: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


measure_panel: Callable[..., None] = intrinsic(_measure_panel)
"""``measure_panel(X, pairs, first, panels, panel, out, shift)``: squared distances to a panel.

``pairs[first : first + HEIGHT]`` each name a row of ``X``, and where in ``out``, once ``shift`` is
added, its 16 values go.
"""

lane_minima: Callable[..., float] = intrinsic(_lane_minima)
"""``lane_minima(values, start, stop, out)``: the least in each of a strip's lanes, and of all."""

kth_least: Callable[..., float] = intrinsic(_kth_least)
"""``kth_least(values, count, k)``, where NaN pads the last vector. Infinite if there are fewer."""

lanes_within: Callable[..., int] = intrinsic(_lanes_within)
"""``lanes_within(values, start, limit)``: a bit for each of 16 values that is at most ``limit``."""

count_bits: Callable[..., int] = intrinsic(_count_bits)
"""The set bits of an int64."""

lowest_bit: Callable[..., int] = intrinsic(_lowest_bit)
"""The position of the lowest set bit of an int64."""
