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
from numba.extending import intrinsic

from .emit import LANES, VECTOR, Matrix, add_lanes

AHEAD = 16  # rows between asking for a scattered row and needing it
_INT32 = ir.IntType(32)


def _emit_squares(x: Matrix, y: Matrix, pairs: list[tuple[Any, Any]]) -> Any:
    """The squared distance of one pair of rows as a scalar, or of eight pairs as a vector."""
    builder, single = x.builder, len(pairs) == 1

    def add_square(total: Any, first: Any, second: Any) -> None:
        gap = builder.fsub(x.widen(first), y.widen(second))
        builder.store(builder.fadd(builder.load(total), builder.fmul(gap, gap)), total)

    def add_vectors(column: Any) -> None:
        for total, (i, j) in zip(lanes, pairs, strict=True):
            add_square(total, x.load(i, column, True), y.load(j, column, True))

    def gather(matrix: Matrix, side: int, column: Any) -> Any:
        values = [matrix.load(pair[side], column, False) for pair in pairs]
        vector = ir.VectorType(matrix.scalar, LANES)(ir.Undefined)
        for lane, value in enumerate(values):
            vector = builder.insert_element(vector, value, _INT32(lane))
        return values[0] if single else vector

    lanes = [cgutils.alloca_once_value(builder, VECTOR([0.0] * LANES)) for _ in pairs]
    x.each_vector(add_vectors)
    sums = add_lanes(builder, [builder.load(total) for total in lanes])
    start = builder.extract_element(sums, _INT32(0)) if single else sums
    total = cgutils.alloca_once_value(builder, start)
    x.each_remaining(lambda column: add_square(total, gather(x, 0, column), gather(y, 1, column)))
    return builder.load(total)


def _are_matrices(*kinds: Any) -> bool:
    return all(isinstance(k, types.Array) and k.ndim == 2 and k.layout == "C" for k in kinds)


def _squared_distance(typing: Any, X: Any, i: Any, Y: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = Matrix(context, builder, X, args[0]), Matrix(context, builder, Y, args[2])
        return _emit_squares(x, y, [(x.row(args[1]), y.row(args[3]))])

    return (types.float64(X, types.intp, Y, types.intp), emit) if _are_matrices(X, Y) else None


def _squared_distances(typing: Any, X: Any, rows: Any, Y: Any, points: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y, result = (Matrix(context, builder, signature.args[k], args[k]) for k in (0, 2, 4))
        number, listed = result.width.type, isinstance(rows, types.Array)

        def index(position: int, k: Any) -> Any:
            indices = Matrix(context, builder, signature.args[position], args[position])
            return indices.load(indices.data, k, False)

        def pair(k: Any) -> tuple[Any, Any]:
            i = index(1, k) if listed else builder.add(args[1], k)
            return x.row(i), y.row(index(3, k) if isinstance(points, types.Array) else args[3])

        def measure(k: Any, count: int) -> None:
            for lane in range(count if listed and not isinstance(points, types.Array) else 0):
                ahead = builder.add(k, number(AHEAD + lane))
                inside = builder.icmp_signed("<", ahead, result.width)
                x.prefetch(x.row(index(1, builder.select(inside, ahead, k))))
            pairs = [pair(builder.add(k, number(lane))) for lane in range(count)]
            target = result.address(result.data, k, count > 1)
            builder.store(_emit_squares(x, y, pairs), target, align=1)

        result.each_vector(lambda k: measure(k, LANES))
        result.each_remaining(lambda k: measure(k, 1))
        return context.get_dummy_value()

    indices = types.Array(types.int64, 1, "C")
    kinds = [indices if isinstance(kind, types.Array) else types.intp for kind in (rows, points)]
    signature = types.void(X, kinds[0], Y, kinds[1], types.Array(types.float64, 1, "C"))
    return (signature, emit) if _are_matrices(X, Y) else None


def _dot_products(typing: Any, X: Any, rows: Any, Y: Any, points: Any, out: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, i, y, j, result = (
            Matrix(context, builder, *both) for both in zip(signature.args, args, strict=True)
        )
        zeros = ir.VectorType(x.scalar, LANES)([0.0] * LANES)

        def multiply(k: Any) -> None:
            def add_products(column: Any) -> None:
                for total, (first, second) in zip(totals, pairs, strict=True):
                    product = builder.fmul(
                        x.load(first, column, True), y.load(second, column, True)
                    )
                    builder.store(builder.fadd(builder.load(total), product), total)

            places = [builder.add(k, k.type(lane)) for lane in range(LANES)]
            pairs = [
                (x.row(i.load(i.data, n, False)), y.row(j.load(j.data, n, False))) for n in places
            ]
            totals = [cgutils.alloca_once_value(builder, zeros) for _ in places]
            x.each_vector(add_products)
            sums = add_lanes(builder, [builder.load(total) for total in totals])
            builder.store(sums, result.address(result.data, k, True), align=1)

        result.each_vector(multiply)
        return context.get_dummy_value()

    return (types.void(X, rows, Y, points, out), emit) if _are_matrices(X, Y) else None


def _copy_row(typing: Any, X: Any, i: Any, Y: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = Matrix(context, builder, X, args[0]), Matrix(context, builder, Y, args[2])
        source, target = x.row(args[1]), y.row(args[3])

        def copy(column: Any, vector: bool) -> None:
            value = x.load(source, column, vector)
            builder.store(value, y.address(target, column, vector), align=1)

        x.each_overlapping(copy)
        return context.get_dummy_value()

    usable = _are_matrices(X, Y) and X.dtype == Y.dtype
    return (types.void(X, types.intp, Y, types.intp), emit) if usable else None


def _shrink_row(typing: Any, X: Any, i: Any, origin: Any, unit: Any, Y: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, zero, y = (Matrix(context, builder, signature.args[k], args[k]) for k in (0, 2, 4))
        source, target = x.row(args[1]), y.row(args[5])
        units = builder.insert_element(VECTOR(ir.Undefined), args[3], _INT32(0))
        units = builder.shuffle_vector(units, units, ir.VectorType(_INT32, LANES)([0] * LANES))

        def shrink(column: Any, vector: bool) -> None:
            value = x.widen(x.load(source, column, vector))
            value = builder.fsub(value, zero.load(zero.data, column, vector))
            value = builder.fmul(value, units if vector else args[3])
            value = builder.fptrunc(value, ir.VectorType(y.scalar, LANES) if vector else y.scalar)
            builder.store(value, y.address(target, column, vector), align=1)

        x.each_overlapping(shrink)
        return context.get_dummy_value()

    signature = types.void(X, types.intp, origin, types.float64, Y, types.intp)
    return (signature, emit) if _are_matrices(X, origin, Y) else None


def _move_rows(typing: Any, X: Any, i: Any, Y: Any, j: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = Matrix(context, builder, X, args[0]), Matrix(context, builder, Y, args[2])
        values, size = builder.mul(args[4], x.width), context.get_abi_sizeof(x.scalar)
        cgutils.raw_memmove(builder, y.row(args[3]), x.row(args[1]), values, size)
        return context.get_dummy_value()

    usable = _are_matrices(X, Y) and X.dtype == Y.dtype
    return (types.void(X, types.intp, Y, types.intp, types.intp), emit) if usable else None


def _prefetch_row(typing: Any, X: Any, i: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x = Matrix(context, builder, X, args[0])
        x.prefetch(x.row(args[1]))
        return context.get_dummy_value()

    return (types.void(X, types.intp), emit) if _are_matrices(X) else None


def _bits(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), emit


squared_distance: Callable[..., float] = intrinsic(_squared_distance)
"""``squared_distance(X, i, Y, j)``, in float64: the only distance that decides anything.

Up to 128 columns it adds in the order of NumPy's ``((X[i] - Y[j]) ** 2).sum()``.
"""

squared_distances: Callable[..., None] = intrinsic(_squared_distances)
"""``squared_distances(X, rows, Y, points, out)`` fills ``out`` with the same bits, but faster.

``rows`` is an int64 array, or the first of consecutive rows; ``points`` is one too, or one row.
"""

dot_products: Callable[..., None] = intrinsic(_dot_products)
"""``dot_products(X, rows, Y, points, out)`` in float32; width and count are multiples of 8."""

copy_row: Callable[..., None] = intrinsic(_copy_row)
"""``copy_row(X, i, Y, j)`` sets ``Y[j] = X[i]``."""

shrink_row: Callable[..., None] = intrinsic(_shrink_row)
"""``shrink_row(X, i, origin, unit, Y, j)`` sets float32 ``Y[j] = (X[i] - origin[0]) * unit``."""

move_rows: Callable[..., None] = intrinsic(_move_rows)
"""``move_rows(X, i, Y, j, n)`` sets ``Y[j : j + n] = X[i : i + n]``, overlap or not."""

prefetch_row: Callable[..., None] = intrinsic(_prefetch_row)
"""``prefetch_row(X, i)`` starts to fetch both ends of a row into the cache."""

bits: Callable[..., int] = intrinsic(_bits)
"""A float64 read as an int64. Non-negative values keep their order."""
