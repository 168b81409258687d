"""Helpers for writing kernels' innermost loops as LLVM instructions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

LANES = 8
DOUBLE = ir.DoubleType()
VECTOR = ir.VectorType(DOUBLE, LANES)
_INT32 = ir.IntType(32)


def loop(builder: Any, start: Any, stop: Any, step: int, body: Callable[[Any], None]) -> None:
    """A loop that stays as written: rows are too short to repay the optimiser's set-up code."""
    before, inside, after = builder.block, *(builder.append_basic_block() for _ in range(2))
    builder.cbranch(builder.icmp_signed("<", start, stop), inside, after)
    builder.position_at_end(inside)
    index = builder.phi(start.type)
    body(index)
    following = builder.add(index, start.type(step))
    index.add_incoming(start, before)
    index.add_incoming(following, builder.block)
    branch = builder.cbranch(builder.icmp_signed("<", following, stop), inside, after)
    module = builder.module
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.vectorize.width", _INT32(1)]),
        module.add_metadata(["llvm.loop.interleave.count", _INT32(1)]),
    ]
    identity = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    identity.operands = (identity, *hints)
    branch.set_metadata("llvm.loop", identity)
    builder.position_at_end(after)


def add_lanes(builder: Any, vectors: list[Any]) -> Any:
    """Lane k gets ((0 + 1) + (2 + 3)) + ... of vector k, of one or of as many as they have lanes."""
    count = vectors[0].type.count
    for bit in (1 << step for step in range(count.bit_length() - 1)):
        orders = [
            ir.VectorType(_INT32, count)([(k ^ flip) + count * bool(k & bit) for k in range(count)])
            for flip in (0, bit)
        ]
        vectors = [
            builder.fadd(*(builder.shuffle_vector(*couple, order) for order in orders))
            for couple in zip(vectors[::2], vectors[1::2] or vectors, strict=True)
        ]
    return vectors[0]


class Matrix:
    """Emits the accesses to a matrix."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.builder, self.data = builder, array.data
        self.scalar = context.get_data_type(kind.dtype)
        self.width = builder.extract_value(array.shape, kind.ndim - 1)
        self.vector_width = builder.and_(self.width, self.width.type(-LANES))

    def row(self, index: Any) -> Any:
        return self.builder.gep(self.data, [self.builder.mul(index, self.width)])

    def address(self, row: Any, column: Any, vector: bool) -> Any:
        pointer = self.builder.gep(row, [column])
        if vector:
            return self.builder.bitcast(pointer, ir.VectorType(self.scalar, LANES).as_pointer())
        return pointer

    def load(self, row: Any, column: Any, vector: bool) -> Any:
        return self.builder.load(self.address(row, column, vector), align=1)

    def widen(self, value: Any) -> Any:
        if self.scalar == DOUBLE:
            return value
        return self.builder.fpext(value, DOUBLE if value.type == self.scalar else VECTOR)

    def each_vector(self, body: Callable[[Any], None]) -> None:
        loop(self.builder, self.width.type(0), self.vector_width, LANES, body)

    def each_remaining(self, body: Callable[[Any], None]) -> None:
        loop(self.builder, self.vector_width, self.width, 1, body)

    def each_overlapping(self, body: Callable[[Any, bool], None]) -> None:
        """For work that may be done twice: the last vector ends with the row, if one fits in it."""
        builder, number = self.builder, self.width.type
        last = builder.sub(self.width, number(LANES))
        with builder.if_else(builder.icmp_signed(">=", last, number(0))) as (wide, narrow):
            with wide:
                loop(builder, number(0), last, LANES, lambda column: body(column, True))
                body(last, True)
            with narrow:
                loop(builder, number(0), self.width, 1, lambda column: body(column, False))

    def prefetch(self, row: Any) -> None:
        byte = ir.IntType(8).as_pointer()
        kind = ir.FunctionType(ir.VoidType(), [byte, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(self.builder.module, kind, "llvm.prefetch.p0")
        for column in (self.width.type(0), self.builder.sub(self.width, self.width.type(1))):
            address = self.builder.bitcast(self.address(row, column, False), byte)
            self.builder.call(function, [address, _INT32(0), _INT32(3), _INT32(1)])
