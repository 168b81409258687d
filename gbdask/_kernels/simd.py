"""Operations on one row of a C-contiguous matrix, written as explicit vector instructions.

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

_LANES = 8
_DOUBLE = ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, _LANES)
_INT32 = ir.IntType(32)


class _Row:
    """Emits the loads and stores for one row."""

    def __init__(self, context: Any, builder: Any, kind: Any, matrix: Any, index: Any) -> None:
        array = context.make_array(kind)(context, builder, matrix)
        self.builder = builder
        self.scalar = context.get_data_type(kind.dtype)
        self.width = builder.extract_value(array.shape, 1)
        self.vector_width = builder.and_(self.width, self.width.type(-_LANES))
        self.start = builder.gep(array.data, [builder.mul(index, self.width)])

    def address(self, column: Any, vector: bool) -> Any:
        pointer = self.builder.gep(self.start, [column])
        if vector:
            return self.builder.bitcast(pointer, ir.VectorType(self.scalar, _LANES).as_pointer())
        return pointer

    def load(self, column: Any, vector: bool) -> Any:
        return self.builder.load(self.address(column, vector), align=1)

    def load_double(self, column: Any, vector: bool) -> Any:
        value = self.load(column, vector)
        if self.scalar == _DOUBLE:
            return value
        return self.builder.fpext(value, _VECTOR if vector else _DOUBLE)

    def each(self, vector: bool, body: Callable[[Any, bool], None]) -> None:
        """Loop over the whole vectors of the row, or over the columns that remain."""
        number = self.width.type
        span = (number(0), self.vector_width) if vector else (self.vector_width, self.width)
        step = number(_LANES if vector else 1)
        with cgutils.for_range_slice(self.builder, *span, step) as (column, _):
            body(column, vector)


def _two_rows(context: Any, builder: Any, signature: Any, args: Any) -> tuple[_Row, _Row]:
    first, _, second, _ = signature.args
    return _Row(context, builder, first, *args[:2]), _Row(context, builder, second, *args[2:])


def _are_matrices(*kinds: Any) -> bool:
    return all(isinstance(k, types.Array) and k.ndim == 2 and k.layout == "C" for k in kinds)


def _add_lanes(builder: Any, lanes: Any) -> Any:
    for gap in (1, 2, 4):
        partners = ir.Constant(ir.VectorType(_INT32, _LANES), [k ^ gap for k in range(_LANES)])
        lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, partners))
    return builder.extract_element(lanes, _INT32(0))


def _squared_distance(typing: Any, X: Any, i: Any, Y: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = _two_rows(context, builder, signature, args)
        lanes = cgutils.alloca_once_value(builder, ir.Constant(_VECTOR, [0.0] * _LANES))
        total = cgutils.alloca_once(builder, _DOUBLE)

        def add_square(column: Any, vector: bool) -> None:
            gap = builder.fsub(x.load_double(column, vector), y.load_double(column, vector))
            target = lanes if vector else total
            builder.store(builder.fadd(builder.load(target), builder.fmul(gap, gap)), target)

        x.each(True, add_square)
        builder.store(_add_lanes(builder, builder.load(lanes)), total)
        x.each(False, add_square)
        return builder.load(total)

    return (types.float64(X, types.intp, Y, types.intp), emit) if _are_matrices(X, Y) else None


def _copy_row(typing: Any, X: Any, i: Any, Y: Any, j: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, y = _two_rows(context, builder, signature, args)

        def copy(column: Any, vector: bool) -> None:
            builder.store(x.load(column, vector), y.address(column, vector), align=1)

        x.each(True, copy)
        x.each(False, copy)
        return context.get_dummy_value()

    usable = _are_matrices(X, Y) and X.dtype == Y.dtype
    return (types.void(X, types.intp, Y, types.intp), emit) if usable else None


def _bits(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], ir.IntType(64))

    return types.int64(types.float64), emit


squared_distance: Callable[..., float] = intrinsic(_squared_distance)
"""``squared_distance(X, i, Y, j)``, in float64: the only distance that decides anything.

Up to 128 columns it adds in the order of NumPy's ``((X[i] - Y[j]) ** 2).sum()``.
"""

copy_row: Callable[..., None] = intrinsic(_copy_row)
"""``copy_row(X, i, Y, j)`` sets ``Y[j] = X[i]``."""

bits: Callable[[float], int] = intrinsic(_bits)
"""A float64 read as an int64. Non-negative values keep their order."""
