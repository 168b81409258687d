"""Helpers for writing kernels' innermost loops as LLVM instructions."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
INT32, INT64 = ir.IntType(32), ir.IntType(64)


def instructions(returns: Any = types.void) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Make ``emit(builder, ...)`` an operation that kernels call with the other arguments.

    It gets each array, which has to be C-contiguous, as a `Matrix`, and each integer as an int64.
    """

    def decorate(emit: Callable[..., Any]) -> Callable[..., Any]:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            values = (
                Matrix(context, builder, kind, value) if isinstance(kind, types.Array) else value
                for kind, value in zip(signature.args, args, strict=True)
            )
            return emit(builder, *values) or context.get_dummy_value()

        @functools.wraps(emit)
        def typed(_: Any, *kinds: Any) -> Any:
            if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in kinds):
                return None
            kinds = tuple(types.int64 if isinstance(k, types.Integer) else k for k in kinds)
            return returns(*kinds), generate

        operation: Callable[..., Any] = intrinsic(typed)
        return operation

    return decorate


def _number(value: Any) -> Any:
    return INT64(value) if isinstance(value, int) else value


def plus(builder: Any, first: Any, second: Any) -> Any:
    return builder.add(_number(first), _number(second))


def call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    """One of LLVM's own functions."""
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, values, **options)


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(INT32, len(lanes))(lanes))


def repeated(builder: Any, value: Any, lanes: int) -> Any:
    """A scalar in every lane. As elsewhere, one lane is a scalar."""
    if lanes == 1:
        return value
    first = builder.insert_element(ir.VectorType(value.type, lanes)(ir.Undefined), value, INT32(0))
    return shuffle(builder, first, first, [0] * lanes)


def lane_mask(builder: Any, flags: Any) -> Any:
    """An int64 with a bit for each lane."""
    return builder.zext(builder.bitcast(flags, ir.IntType(getattr(flags.type, "count", 1))), INT64)


def add_lanes(builder: Any, vectors: list[Any]) -> Any:
    """Lane k gets ((0 + 1) + (2 + 3)) + ... of vector k, of one vector or of one for each lane."""
    count = vectors[0].type.count
    for bit in (1 << step for step in range(count.bit_length() - 1)):
        orders = [[(k ^ flip) + count * bool(k & bit) for k in range(count)] for flip in (0, bit)]
        vectors = [
            builder.fadd(*(shuffle(builder, first, second, order) for order in orders))
            for first, second in zip(vectors[::2], vectors[1::2] or vectors, strict=True)
        ]
    return vectors[0]


def loop(builder: Any, start: Any, stop: Any, step: int, body: Callable[[Any], None]) -> None:
    """A loop that stays as written: rows are too short to repay the optimiser's set-up code."""
    before, inside, after = builder.block, *(builder.append_basic_block() for _ in range(2))
    builder.cbranch(builder.icmp_signed("<", _number(start), stop), inside, after)
    builder.position_at_end(inside)
    index = builder.phi(INT64)
    body(index)
    following = plus(builder, index, step)
    index.add_incoming(_number(start), before)
    index.add_incoming(following, builder.block)
    branch = builder.cbranch(builder.icmp_signed("<", following, stop), inside, after)
    module = builder.module
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.vectorize.width", INT32(1)]),
        module.add_metadata(["llvm.loop.interleave.count", INT32(1)]),
    ]
    identity = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    identity.operands = (identity, *hints)
    branch.set_metadata("llvm.loop", identity)
    builder.position_at_end(after)


class Variable:
    """A value that a loop carries along."""

    def __init__(self, builder: Any, value: Any) -> None:
        self._builder, self._place = builder, cgutils.alloca_once_value(builder, value)

    @property
    def value(self) -> Any:
        return self._builder.load(self._place)

    @value.setter
    def value(self, value: Any) -> None:
        self._builder.store(value, self._place)


class Matrix:
    """Emits the accesses to an array. A flat one is a single row."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.builder, self._data = builder, array.data
        self.scalar = context.get_data_type(kind.dtype)
        self.width = builder.extract_value(array.shape, kind.ndim - 1)
        self._vector_width = builder.and_(self.width, INT64(-LANES))

    def address(self, row: Any, column: Any = 0) -> Any:
        start = self.builder.gep(self._data, [self.builder.mul(_number(row), self.width)])
        return self.builder.gep(start, [_number(column)])

    def load(self, row: Any, column: Any = 0, lanes: int = 1) -> Any:
        kind = ir.VectorType(self.scalar, lanes) if lanes > 1 else self.scalar
        pointer = self.builder.bitcast(self.address(row, column), kind.as_pointer())
        return self.builder.load(pointer, align=1)

    def doubles(self, row: Any, column: Any, lanes: int) -> Any:
        kind = ir.VectorType(ir.DoubleType(), lanes) if lanes > 1 else ir.DoubleType()
        return self.builder.fpext(self.load(row, column, lanes), kind)

    def entry(self, first: Any, offset: int = 0) -> Any:
        """Of a flat array of integers, as an int64."""
        return self.builder.sext(self.load(0, plus(self.builder, first, offset)), INT64)

    def store(self, value: Any, row: Any, column: Any = 0) -> None:
        pointer = self.builder.bitcast(self.address(row, column), value.type.as_pointer())
        self.builder.store(value, pointer, align=1)

    def each_vector(self, body: Callable[[Any, int], None]) -> None:
        """``body(column, lanes)``, like the next two."""
        loop(self.builder, 0, self._vector_width, LANES, lambda column: body(column, LANES))

    def each_remaining(self, body: Callable[[Any, int], None]) -> None:
        loop(self.builder, self._vector_width, self.width, 1, lambda column: body(column, 1))

    def each_piece(self, body: Callable[[Any, int], None]) -> None:
        """The vectors, and then ever shorter ones."""
        builder = self.builder
        self.each_vector(body)
        with builder.if_then(builder.icmp_signed("!=", self._vector_width, self.width)):
            for lanes in (4, 2, 1):
                is_left = builder.icmp_signed(
                    "!=", builder.and_(self.width, INT64(lanes)), INT64(0)
                )
                with builder.if_then(is_left):
                    body(builder.and_(self.width, INT64(-2 * lanes)), lanes)

    def prefetch(self, row: Any) -> None:
        for column in (0, plus(self.builder, self.width, -1)):
            address = self.builder.bitcast(self.address(row, column), ir.IntType(8).as_pointer())
            call(self.builder, "prefetch.p0", ir.VoidType(), address, INT32(0), INT32(3), INT32(1))
