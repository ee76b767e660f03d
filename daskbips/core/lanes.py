"""Two instructions that numba does not emit by itself, for loops over short rows.

Its vector loops start from dozens of values, so it handles a row of ten one value at a time. And a
loop that works on a batch in cache leaves the memory idle, unless it asks for the next batch.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .compiled import inlined
from .types import Array

LANES = 4
_BYTES, _LINE = 8, 64
_VECTOR, _INTEGER = ir.VectorType(ir.DoubleType(), LANES), ir.IntType(32)
_instruction: Any = intrinsic  # its functions are called without their first argument


@inlined
def padded(width: int) -> int:
    return (width + LANES - 1) // LANES * LANES


@inlined
def add_row(total: Array, target: Any, factor: float, rows: Array, source: int) -> None:
    """``total[target] += factor * rows[source]``, for C-ordered matrices of one `padded` width."""
    size = _BYTES * rows.shape[1]
    into, start = total.ctypes.data + size * target, rows.ctypes.data + size * source
    for offset in range(0, size, _BYTES * LANES):
        _add_lanes(into + offset, factor, start + offset)


@inlined
def fetch(X: Array, first: int, count: int) -> None:
    """Start to load some rows of a C-ordered array into cache. They need not exist."""
    start = int(np.intp(X.ctypes.data)) + X.strides[0] * first
    for address in range(start & -_LINE, start + X.strides[0] * count, _LINE):
        _prefetch(address)


@_instruction
def _add_lanes(_: Any, into: Any, factor: Any, start: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        into, start = (builder.inttoptr(own, _VECTOR.as_pointer()) for own in arguments[::2])
        factors = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(LANES):
            factors = builder.insert_element(factors, arguments[1], _INTEGER(lane))
        scaled = builder.fmul(factors, builder.load(start, align=_BYTES))
        builder.store(builder.fadd(builder.load(into, align=_BYTES), scaled), into, align=_BYTES)

    return types.void(types.intp, types.float64, types.intp), emit


@_instruction
def _prefetch(_: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = builder.inttoptr(arguments[0], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, *[_INTEGER] * 3])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer.type], kind)
        builder.call(function, [pointer, *map(_INTEGER, (0, 2, 1))])  # data to read, into L2

    return types.void(types.intp), emit
