"""Float32 distances from 16 rows at once, and keeping the least, as vector instructions.

A *panel* holds 16 rows side by side, shape (columns, 16), so that one instruction serves them all.
Each row has its *lane*, there and in the distances, which have shape (points, 16).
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
HEIGHT = 6  # points measured together: their sums fill the registers of AVX2
RANKS = 8

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FLOATS, _INTS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(_INT32, WIDTH)
_INFINITE, _ZEROS = _INTS([0x7F800000] * WIDTH), _FLOATS([0.0] * WIDTH)


class _Vectors(Matrix):
    def at(self, row: Any, column: Any = None) -> Any:
        pointer = self.builder.gep(self.row(row), [column or _INT64(0)])
        return self.builder.bitcast(pointer, ir.VectorType(self.scalar, WIDTH).as_pointer())

    def get(self, row: Any, column: Any = None) -> Any:
        return self.builder.load(self.at(row, column), align=1)

    def put(self, vector: Any, row: Any, column: Any = None) -> None:
        self.builder.store(vector, self.at(row, column), align=1)

    def entry(self, first: Any, offset: int) -> Any:
        """Of a flat array of numbers."""
        number = self.load(self.data, self.builder.add(first, _INT64(offset)), False)
        return self.builder.sext(number, _INT64)


def _instructions(returns: Any, emit: Callable[..., Any], *kinds: Any) -> Any:
    """``emit`` gets the builder and the arguments, with arrays as `_Vectors`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = (
            _Vectors(context, builder, kind, value) if isinstance(kind, types.Array) else value
            for kind, value in zip(kinds, args, strict=True)
        )
        return emit(builder, *values) or context.get_dummy_value()

    return returns(*kinds), generate


def _repeated(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, WIDTH)(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(first, first, _INTS([0] * WIDTH))


def _make_panel(typing: Any, X: Any, rows: Any, first: Any, panel: Any) -> Any:
    def emit(builder: Any, x: _Vectors, listed: _Vectors, start: Any, out: _Vectors) -> None:
        numbers = [listed.entry(start, lane) for lane in range(WIDTH)]

        def transpose(column: Any) -> None:
            vectors = [x.get(number, column) for number in numbers]
            for bit in (1, 2, 4, 8):  # each step swaps one bit between row and lane numbers
                vectors = [
                    builder.shuffle_vector(
                        vectors[row & ~bit],
                        vectors[row | bit],
                        _INTS([k & ~bit | row & bit | WIDTH * bool(k & bit) for k in range(WIDTH)]),
                    )
                    for row in range(WIDTH)
                ]
            for offset, vector in enumerate(vectors):
                out.put(vector, builder.add(column, _INT64(offset)))

        loop(builder, _INT64(0), x.width, WIDTH, transpose)

    return _instructions(types.void, emit, X, rows, types.intp, panel)


def _measure_panel(
    typing: Any, panel: Any, points: Any, numbers: Any, first: Any, count: Any, out: Any
) -> Any:
    def emit(
        builder: Any,
        rows: _Vectors,
        y: _Vectors,
        listed: _Vectors,
        start: Any,
        n: Any,
        to: _Vectors,
    ) -> None:
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, kind, "llvm.fma.v16f32")

        def measure(place: Any) -> None:
            some = [y.row(listed.entry(builder.add(start, place), k)) for k in range(HEIGHT)]
            totals = [cgutils.alloca_once_value(builder, _ZEROS) for _ in some]

            def add_squares(column: Any) -> None:
                values = rows.get(column)
                for point, total in zip(some, totals, strict=True):
                    gap = builder.fsub(values, _repeated(builder, y.load(point, column, False)))
                    before = builder.load(total)
                    builder.store(builder.call(multiply_add, [gap, gap, before]), total)

            loop(builder, _INT64(0), y.width, 1, add_squares)
            for k, total in enumerate(totals):
                to.put(builder.load(total), builder.add(place, _INT64(k)))

        loop(builder, _INT64(0), n, HEIGHT, measure)

    return _instructions(types.void, emit, panel, points, numbers, types.intp, types.intp, out)


def _sift(builder: Any, new: Any, place: Any) -> Any:
    """Leave the lesser of each lane in ``place``, and return the greater.

    Squares are compared as whole numbers, which keeps their order and is quicker.
    """
    below = builder.icmp_signed("<", new, old := builder.load(place, align=1))
    builder.store(builder.select(below, new, old), place, align=1)
    return builder.select(below, old, new)


def _rank_lanes(typing: Any, squares: Any, hits: Any, count: Any, floors: Any) -> Any:
    def emit(builder: Any, values: _Vectors, listed: _Vectors, n: Any, to: _Vectors) -> None:
        floor = builder.bitcast(to.get(_INT64(0)), _INTS)
        least = [cgutils.alloca_once_value(builder, _INFINITE) for _ in range(RANKS)]

        def offer(hit: Any) -> None:
            new = builder.bitcast(values.get(listed.entry(hit, 0)), _INTS)
            new = builder.select(builder.icmp_signed(">", new, floor), new, _INFINITE)
            for register in least:
                new = _sift(builder, new, register)

        loop(builder, _INT64(0), n, 1, offer)
        to.put(builder.bitcast(builder.load(least[-1]), _FLOATS), _INT64(0))

    return _instructions(types.void, emit, squares, hits, types.intp, floors)


def _lane_minima(typing: Any, squares: Any, count: Any, out: Any) -> Any:
    def emit(builder: Any, values: _Vectors, n: Any, to: _Vectors) -> None:
        least = cgutils.alloca_once_value(builder, _INFINITE)

        def offer(point: Any) -> None:
            _sift(builder, builder.bitcast(values.get(point), _INTS), least)

        loop(builder, _INT64(0), n, 1, offer)
        to.put(builder.bitcast(builder.load(least), _FLOATS), _INT64(0))

    return _instructions(types.void, emit, squares, types.intp, out)


def _keep_least(
    typing: Any, squares: Any, numbers: Any, first: Any, count: Any, keys: Any, k: Any
) -> Any:
    def emit(
        builder: Any, values: _Vectors, listed: _Vectors, start: Any, n: Any, to: _Vectors, kth: Any
    ) -> None:
        held = [cgutils.alloca_once_value(builder, to.get(_INT64(level))) for level in (0, 1)]
        order = [lane + half for lane in range(WIDTH) for half in (0, WIDTH)]

        def offer(place: Any) -> None:
            number = listed.load(listed.data, builder.add(start, place), False)
            halves = _repeated(builder, number), builder.bitcast(values.get(place), _INTS)
            key = builder.shuffle_vector(*halves, ir.VectorType(_INT32, 2 * WIDTH)(order))
            key = builder.bitcast(key, ir.VectorType(_INT64, WIDTH))
            for register in held:
                key = _sift(builder, key, register)
            carried = cgutils.alloca_once_value(builder, key)

            def sift_on(level: Any) -> None:
                builder.store(_sift(builder, builder.load(carried), to.at(level)), carried)

            with builder.if_then(builder.icmp_signed(">", kth, _INT64(len(held)))):
                below = builder.icmp_signed("<", key, to.get(builder.sub(kth, _INT64(1))))
                lanes = builder.bitcast(below, ir.IntType(WIDTH))
                with builder.if_then(builder.icmp_signed("!=", lanes, lanes.type(0))):
                    loop(builder, _INT64(len(held)), kth, 1, sift_on)

        loop(builder, _INT64(0), n, 1, offer)
        for level, register in enumerate(held):
            to.put(builder.load(register), _INT64(level))

    kinds = squares, numbers, types.intp, types.intp, keys, types.intp
    return _instructions(types.void, emit, *kinds)


def _lanes_within(typing: Any, squares: Any, point: Any, limits: Any) -> Any:
    def emit(builder: Any, values: _Vectors, place: Any, bounds: _Vectors) -> Any:
        within = builder.fcmp_ordered("<=", values.get(place), bounds.get(_INT64(0)))
        return builder.zext(builder.bitcast(within, ir.IntType(WIDTH)), _INT64)

    return _instructions(types.int64, emit, squares, types.intp, limits)


def _lowest_bit(typing: Any, mask: Any) -> Any:
    def emit(builder: Any, value: Any) -> Any:
        return builder.cttz(value, ir.IntType(1)(1))

    return _instructions(types.int64, emit, types.int64)


make_panel: Callable[..., None] = intrinsic(_make_panel)
"""``make_panel(X, rows, first, panel)``, of ``X[rows[first : first + 16]]``.

The columns of ``X`` are padded to a multiple of 16.
"""

measure_panel: Callable[..., None] = intrinsic(_measure_panel)
"""``measure_panel(panel, points, numbers, first, count, out)``: the squared distances to
``points[numbers[first : first + count]]``. It rounds ``count`` up to a multiple of `HEIGHT`.
"""

lane_minima: Callable[..., None] = intrinsic(_lane_minima)
"""``lane_minima(squares, count, out)``: ``out[0]`` gets the least in each lane."""

rank_lanes: Callable[..., None] = intrinsic(_rank_lanes)
"""``rank_lanes(squares, hits, count, floors)`` raises each lane of ``floors[0]`` to the 8th least
of those in ``squares[hits[:count]]`` that are above it, or to infinity.
"""

keep_least: Callable[..., None] = intrinsic(_keep_least)
"""``keep_least(squares, numbers, first, count, keys, k)`` keeps each lane's least in ``keys[:k]``.

A *key* is a little-endian int64 of a point's number and then its square. ``k`` is 2 or more.
"""

lanes_within: Callable[..., int] = intrinsic(_lanes_within)
"""``lanes_within(squares, point, limits)``: a bit for each lane that is within ``limits[0]``."""

lowest_bit: Callable[..., int] = intrinsic(_lowest_bit)
"""The position of the lowest set bit of an int64 that is not 0."""
