"""Short vectors of doubles for Numba, which would not keep a tile of a matrix product in registers by itself.

An array is read as consecutive vectors of `WIDTH` entries, whatever its shape. No index is checked.
Numba's cache misses a change to this file unless panels.py changes too.
"""

from __future__ import annotations

import functools
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, codegen, types
from numba.extending import intrinsic, models, register_model

_FEATURES = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
AVX512 = "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES)
# Doubles in a register, registers in a vector, and vectors in a tile, which leaves registers for the operands.
_LANES, _REGISTERS, DEPTH = (8, 2, 8) if AVX512 else (4, 3, 4)
WIDTH = _LANES * _REGISTERS

_intrinsic: Any = intrinsic  # callers omit the first argument, which its annotations do not say
_INDEX = ir.IntType(32)
_REGISTER = ir.VectorType(ir.DoubleType(), _LANES)
_VECTOR = ir.ArrayType(_REGISTER, _REGISTERS)


class _Vector(types.Type):
    pass


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_vector = _Vector(f"vector{WIDTH}")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of a vector, from the first two arguments: an array and an index."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [arguments[1]])


def _lanes(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes))


def _by_register(instruction: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(*(cgutils.unpack_tuple(builder, vector) for vector in arguments), strict=True)
        operation = getattr(builder, instruction)
        return cgutils.pack_array(builder, [operation(*pair, flags=("contract",)) for pair in pairs])  # fuses a * b + c

    return _vector(_vector, _vector), emit


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _vector(array, types.intp), emit


@_intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.intp, _vector), emit


@_intrinsic
def entry(typing: Any, array: Any, index: Any, lane: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.bitcast(_address(context, builder, signature, arguments), ir.DoubleType().as_pointer())
        return builder.load(builder.gep(first, [arguments[2]]))

    return types.float64(array, types.intp, types.intp), emit


@_intrinsic
def spread(typing: Any, value: Any) -> Any:
    """The value in every lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.insert_element(_REGISTER(ir.Undefined), arguments[0], _INDEX(0))
        return cgutils.pack_array(builder, [_lanes(builder, first, [0] * _LANES)] * _REGISTERS)

    return _vector(types.float64), emit


@_intrinsic
def times(typing: Any, left: Any, right: Any) -> Any:
    return _by_register("fmul")


@_intrinsic
def plus(typing: Any, left: Any, right: Any) -> Any:
    return _by_register("fadd")


@_intrinsic
def minus(typing: Any, left: Any, right: Any) -> Any:
    return _by_register("fsub")


@_intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sums, lanes = functools.reduce(builder.fadd, cgutils.unpack_tuple(builder, *arguments)), list(range(_LANES))
        while half := len(lanes) // 2:
            sums = builder.fadd(_lanes(builder, sums, lanes[:half]), _lanes(builder, sums, lanes[half:]))
            lanes = lanes[:half]
        return builder.extract_element(sums, _INDEX(0))

    return types.float64(_vector), emit


@_intrinsic
def new_tile(typing: Any) -> Any:
    """Room for `DEPTH` vectors in the caller's frame. The compiler moves them to registers."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        room = cgutils.alloca_once(builder, ir.ArrayType(_VECTOR, DEPTH))
        return builder.bitcast(room, _VECTOR.as_pointer())

    return types.CPointer(_vector)(), emit
