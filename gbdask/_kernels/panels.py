"""Float32 distances from 16 rows at once, and keeping the least, as vector instructions.

A *panel* holds 16 rows side by side, shape (columns, 16), so that one instruction serves them all.
Each row has its *lane*, there and in the distances, which have shape (points, 16).
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from .emit import (
    INT32,
    INT64,
    Matrix,
    Variable,
    add_lanes,
    call,
    instructions,
    lane_mask,
    loop,
    plus,
    repeated,
    shuffle,
)
from .jit import has_wide_registers

WIDTH = 16
HEIGHT = 6  # points measured together: their sums fill the registers of AVX2
RANKS = 8

_FLOATS, _INTS = ir.VectorType(ir.FloatType(), WIDTH), ir.VectorType(INT32, WIDTH)
_KEYS = ir.VectorType(ir.DoubleType(), WIDTH)
_LEAST_NORMAL = _INTS([1 << 20] * WIDTH)  # the key of a lesser square might be flushed to zero
_INFINITE, _ZEROS = _INTS([0x7F800000] * WIDTH), _FLOATS([0.0] * WIDTH)


@instructions()
def make_panel(builder: Any, x: Matrix, rows: Matrix, first: Any, panel: Matrix) -> None:
    """Of ``x[rows[first : first + 16]]``, whose columns are padded to a multiple of 16."""
    numbers = [rows.entry(first, lane) for lane in range(WIDTH)]

    def transpose(column: Any) -> None:
        vectors = [x.load(number, column, WIDTH) for number in numbers]
        for bit in (1, 2, 4, 8):  # each step swaps one bit between row and lane numbers
            vectors = [
                shuffle(
                    builder,
                    vectors[row & ~bit],
                    vectors[row | bit],
                    [k & ~bit | row & bit | WIDTH * bool(k & bit) for k in range(WIDTH)],
                )
                for row in range(WIDTH)
            ]
        for offset, vector in enumerate(vectors):
            panel.store(vector, plus(builder, column, offset))

    loop(builder, 0, x.width, WIDTH, transpose)


@instructions()
def fold_panel(builder: Any, panel: Matrix, points: Matrix, j: Any) -> None:
    """Close up the columns where ``points[j]`` is NaN. The distance to it in the rest follows."""
    total, kept = Variable(builder, _ZEROS), Variable(builder, INT64(0))

    def fold(column: Any) -> None:
        values = panel.load(column, 0, WIDTH)
        value = points.load(j, column)
        is_kept = builder.fcmp_unordered("uno", value, value)
        gap = builder.fsub(values, repeated(builder, value, WIDTH))
        square = builder.select(is_kept, _ZEROS, builder.fmul(gap, gap))
        total.value = builder.fadd(total.value, square)
        panel.store(values, kept.value)
        kept.value = plus(builder, kept.value, builder.zext(is_kept, INT64))

    loop(builder, 0, points.width, 1, fold)
    panel.store(call(builder, "sqrt.v16f32", _FLOATS, total.value), kept.value)


@instructions()
def measure_panel(
    builder: Any, panel: Matrix, points: Matrix, width: Any, numbers: Matrix, n: Any, out: Matrix
) -> None:
    """The squared distances to ``points[numbers[:n], :width]``.

    It rounds ``n`` up to a multiple of `HEIGHT`.
    """

    def measure(place: Any, height: int) -> None:
        some = [numbers.entry(place, k) for k in range(height)]
        totals = [Variable(builder, _ZEROS) for _ in some]

        def add_squares(column: Any) -> None:
            values = panel.load(column, 0, WIDTH)
            for point, total in zip(some, totals, strict=True):
                gap = builder.fsub(values, repeated(builder, points.load(point, column), WIDTH))
                total.value = call(builder, "fma.v16f32", _FLOATS, gap, gap, total.value)

        loop(builder, 0, width, 1, add_squares)
        for k, total in enumerate(totals):
            out.store(total.value, plus(builder, place, k))

    done = 0
    if has_wide_registers():  # twice the sums hide the latency of each
        done = builder.sub(n, builder.urem(n, INT64(2 * HEIGHT)))
        loop(builder, 0, done, 2 * HEIGHT, lambda place: measure(place, 2 * HEIGHT))
    loop(builder, done, n, HEIGHT, lambda place: measure(place, HEIGHT))


@instructions()
def plane_leads(
    builder: Any,
    x: Matrix,
    rows: Matrix,
    normals: Matrix,
    offsets: Matrix,
    planes: Matrix,
    out: Matrix,
) -> None:
    """``out = x[rows] @ normals[planes] + offsets[planes]``, pair by pair, in any order.

    The columns and ``out`` are padded to multiples of 16.
    """

    def four_sums(first: Any) -> list[Any]:  # more would leave no registers for their addresses
        pairs = [(rows.entry(first, k), planes.entry(first, k)) for k in range(4)]
        starts = (builder.insert_element(_ZEROS, offsets.load(0, j), INT32(0)) for _, j in pairs)
        totals = [Variable(builder, start) for start in starts]

        def add_products(column: Any) -> None:
            for total, (i, j) in zip(totals, pairs, strict=True):
                factors = x.load(i, column, WIDTH), normals.load(j, column, WIDTH)
                total.value = call(builder, "fmuladd.v16f32", _FLOATS, *factors, total.value)

        loop(builder, 0, x.width, WIDTH, add_products)
        return [total.value for total in totals]

    def fill(first: Any) -> None:
        sums = [total for k in range(0, WIDTH, 4) for total in four_sums(plus(builder, first, k))]
        out.store(add_lanes(builder, sums), 0, first)

    loop(builder, 0, out.width, WIDTH, fill)


def _sift(builder: Any, new: Any, old: Any) -> tuple[Any, Any]:
    """The lesser of each lane, and the greater."""
    below = builder.icmp_signed("<", new, old)
    return builder.select(below, new, old), builder.select(below, old, new)


def _ordered(squares: Matrix, point: Any) -> Any:
    """Squares are compared as whole numbers, which keeps their order and is quicker."""
    return squares.builder.bitcast(squares.load(point, 0, WIDTH), _INTS)


@instructions()
def rank_lanes(builder: Any, squares: Matrix, hits: Matrix, n: Any, floors: Matrix) -> None:
    """Raise each lane of ``floors[0]`` to the 8th least of those in ``squares[hits[:n]]`` that are
    above it, or to infinity.
    """
    floor, least = _ordered(floors, 0), [Variable(builder, _INFINITE) for _ in range(RANKS)]

    def offer(hit: Any) -> None:
        new = _ordered(squares, hits.entry(hit))
        new = builder.select(builder.icmp_signed(">", new, floor), new, _INFINITE)
        for held in least:
            held.value, new = _sift(builder, new, held.value)

    loop(builder, 0, n, 1, offer)
    floors.store(least[-1].value, 0)


@instructions()
def lane_minima(builder: Any, squares: Matrix, n: Any, out: Matrix) -> None:
    """``out[0]`` gets the least in each lane of ``squares[:n]``."""
    least = Variable(builder, _INFINITE)

    def offer(point: Any) -> None:
        least.value, _ = _sift(builder, _ordered(squares, point), least.value)

    loop(builder, 0, n, 1, offer)
    out.store(least.value, 0)


@instructions()
def keep_least(
    builder: Any, squares: Matrix, numbers: Matrix, first: Any, n: Any, keys: Matrix, k: Any
) -> None:
    """Keep each lane's least in ``keys[:k]``. The number in the last of them may be another's.

    A *key* is a little-endian int64 of a point's number and then its square. Read as float64, keys
    keep their order, and AVX2 has an instruction for the lesser of two.
    """
    order = [lane + half for lane in range(WIDTH) for half in (0, WIDTH)]

    def point(place: Any) -> tuple[Any, Any]:
        number = numbers.load(0, plus(builder, first, place))
        return repeated(builder, number, WIDTH), _ordered(squares, place)

    def held(level: Any) -> Any:
        return builder.bitcast(keys.load(level, 0, WIDTH), _KEYS)

    def offer(number: Any, square: Any) -> None:
        _, square = _sift(builder, square, _LEAST_NORMAL)
        key = builder.bitcast(shuffle(builder, number, square, order), _KEYS)
        carried = Variable(builder, key)

        def sift(level: Any) -> None:
            pair = carried.value, held(level)
            lesser, carried.value = (
                call(builder, f"{end}num.v16f64", _KEYS, *pair, fastmath=["nnan"])
                for end in ("min", "max")
            )
            keys.store(lesser, level)

        below = builder.fcmp_ordered("<", key, held(plus(builder, k, -1)))
        with builder.if_then(builder.icmp_signed("!=", lane_mask(builder, below), INT64(0))):
            loop(builder, 0, k, 1, sift)

    def offer_best_two() -> None:
        """They are found without keys, which would not fit the registers of AVX2."""
        best = Variable(builder, _INTS([-1] * WIDTH))
        least, second = Variable(builder, _INFINITE), Variable(builder, _INFINITE)

        def compare(place: Any) -> None:
            number, square = point(place)
            is_worse = builder.icmp_signed(">", square, least.value)
            best.value = builder.select(is_worse, best.value, number)
            least.value, other = _sift(builder, square, least.value)
            second.value, _ = _sift(builder, other, second.value)

        loop(builder, 0, n, 1, compare)
        offer(best.value, least.value)
        offer(best.value, second.value)

    with builder.if_else(builder.icmp_signed("==", k, INT64(2))) as (two, more):
        with two:
            offer_best_two()
        with more:
            loop(builder, 0, n, 1, lambda place: offer(*point(place)))


@instructions(types.int64)
def lanes_within(builder: Any, squares: Matrix, point: Any, limits: Matrix) -> Any:
    """A bit for each lane that is within ``limits[0]``."""
    values = squares.load(point, 0, WIDTH), limits.load(0, 0, WIDTH)
    return lane_mask(builder, builder.fcmp_ordered("<=", *values))


@instructions(types.int64)
def lowest_bit(builder: Any, mask: Any) -> Any:
    """The position of the lowest set bit of an integer that is not 0."""
    return builder.cttz(mask, ir.IntType(1)(1))
