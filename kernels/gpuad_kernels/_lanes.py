"""A SIMD vector type for Numba, holding the same entry of several systems or steps.

Left to itself, Numba unrolls a short loop over lanes into scalar code and keeps the sums in memory.
Explicit LLVM vectors stay in registers; LLVM splits them to fit a processor with narrower ones.

Numba's disk cache watches only `cpu.py`: delete `__pycache__` after editing this file.
"""

import operator
from ctypes import addressof, c_char
from math import prod
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import inline, jit

VECTOR_BYTES = 64


class Lanes(types.Type):
    """As many numbers of type `real` as fill a vector."""

    def __init__(self, real: Any) -> None:
        self.real = real
        self.count = 8 * VECTOR_BYTES // real.bitwidth
        super().__init__(name=f"Lanes({real})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.real).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def empty_aligned(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Return an uninitialised array that begins where a vector can."""
    raw = np.empty(prod(shape) * dtype.itemsize + VECTOR_BYTES, np.uint8)
    # `raw.ctypes.data` takes several times as long.
    return np.ndarray(shape, dtype, raw, -addressof(c_char.from_buffer(raw.data)) % VECTOR_BYTES)


def empty_vectors(count: int, dtype: np.dtype) -> Array:
    """Return an uninitialised (count, lanes) array whose rows are aligned for `as_vectors`."""
    return empty_aligned((count, VECTOR_BYTES // dtype.itemsize), dtype)


@inline
def aligned(numbers: Array) -> Array:
    """A flat array from the first place at which a vector can begin."""
    return numbers[-np.int64(numbers.ctypes.data) % VECTOR_BYTES // numbers.itemsize :]


@intrinsic
def as_vectors(typing_context: Any, array: Any) -> Any:
    """Point at the rows of an array from `empty_vectors`, which the caller keeps alive."""
    pointer = types.CPointer(Lanes(array.dtype))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        return builder.bitcast(data, context.get_value_type(pointer))

    return pointer(array), generate


def _vector_address(context: Any, builder: Any, array: Any, args: Any) -> Any:
    data = context.make_array(array)(context, builder, args[0]).data
    vector = context.get_value_type(Lanes(array.dtype))
    return builder.bitcast(builder.gep(data, [args[1]]), vector.as_pointer())


@intrinsic
def vector_at(typing_context: Any, array: Any, index: Any) -> Any:
    """The numbers of a flat array from `index` on, which need not be aligned."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_address(context, builder, array, args), align=1)

    return Lanes(array.dtype)(array, types.intp), generate


@intrinsic
def put_vector(typing_context: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `vector_at`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _vector_address(context, builder, array, args), align=1)
        return context.get_dummy_value()

    return types.void(array, types.intp, Lanes(array.dtype)), generate


def _filled(vector_type: Any, value: float) -> Any:
    return ir.Constant(vector_type, [value] * vector_type.count)


def _constant(value: float) -> Any:
    @intrinsic
    def constant(typing_context: Any, vectors: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _filled(context.get_value_type(vectors.dtype), value)

        return vectors.dtype(vectors), generate

    return constant


zero_like = _constant(0.0)
one_like = _constant(1.0)


def emit_repeated(builder: Any, number: Any, vector_type: Any) -> Any:
    """`repeated`, for LLVM's own values."""
    vector = ir.Constant(vector_type, ir.Undefined)
    first = builder.insert_element(vector, number, ir.IntType(32)(0))
    mask = _filled(ir.VectorType(ir.IntType(32), vector_type.count), 0)
    return builder.shuffle_vector(first, vector, mask)


@intrinsic
def repeated(typing_context: Any, number: Any) -> Any:
    """`number` in every lane."""
    lanes = Lanes(number)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_repeated(builder, args[0], context.get_value_type(lanes))

    return lanes(number), generate


def _define_operator(function: Any, instruction: str) -> None:
    @intrinsic
    def apply(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, right), generate

    @overload(function)
    def choose(left: Any, right: Any) -> Any:
        def implementation(left: Any, right: Any) -> Any:
            return apply(left, right)

        return implementation if isinstance(left, Lanes) and left == right else None


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")


@intrinsic
def root_or_nan(typing_context: Any, pivot: Any) -> Any:
    """The square root in lanes that are positive and finite, NaN in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (value,) = args
        name = f"llvm.sqrt.v{pivot.count}f{pivot.real.bitwidth}"
        sqrt = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(value.type, [value.type]), name
        )
        usable = builder.and_(
            builder.fcmp_ordered(">", value, _filled(value.type, 0.0)),
            builder.fcmp_ordered("<", value, _filled(value.type, np.inf)),
        )
        return builder.select(usable, builder.call(sqrt, [value]), _filled(value.type, np.nan))

    return pivot(pivot), generate


@intrinsic
def over_or_zero(typing_context: Any, numerator: Any, denominator: Any) -> Any:
    """The quotient in lanes whose `denominator` is positive, 0 in the others."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        zero = _filled(args[1].type, 0.0)
        return builder.select(builder.fcmp_ordered(">", args[1], zero), builder.fdiv(*args), zero)

    return numerator(numerator, denominator), generate


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """Transpose a square tile in registers: log2(lanes) perfect shuffles of its two halves."""
    count, half = len(rows), len(rows) // 2
    mask_type = ir.VectorType(ir.IntType(32), count)
    masks = [
        ir.Constant(mask_type, [start + lane // 2 + lane % 2 * count for lane in range(count)])
        for start in (0, half)
    ]
    for _ in range(half.bit_length()):
        rows = [
            builder.shuffle_vector(rows[row], rows[row + half], mask)
            for row in range(half)
            for mask in masks
        ]
    return rows


def _tile_mover(to_lanes: bool) -> Any:
    @intrinsic
    def move(typing_context: Any, table: Any, row: Any, column: Any, vectors: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            array = context.make_array(table)(context, builder, args[0])
            first_row, first_column, base, first_vector = args[1:]
            height, width = cgutils.unpack_tuple(builder, array.shape)
            last_row = builder.sub(height, height.type(1))
            in_table, in_lanes = [], []
            for lane in map(height.type, range(vectors.dtype.count)):
                wanted = builder.add(first_row, lane)
                clamped = builder.select(builder.icmp_signed("<", wanted, height), wanted, last_row)
                offset = builder.add(builder.mul(clamped, width), first_column)
                in_table.append(builder.bitcast(builder.gep(array.data, [offset]), base.type))
                in_lanes.append(builder.gep(base, [builder.add(first_vector, lane)]))
            sources, targets = (in_table, in_lanes) if to_lanes else (in_lanes, in_table)
            tile = _transposed(builder, [builder.load(source, align=1) for source in sources])
            for vector, target in zip(tile, targets, strict=True):
                builder.store(vector, target, align=1)
            return context.get_dummy_value()

        return types.void(table, types.intp, types.intp, vectors, types.intp), generate

    return move


# Both take (table, row, column, vectors, at). They move a lanes x lanes tile between a C-ordered
# table and the vectors from `at` on, a row to a lane. Rows past the end stand for the last row.
load_tile = _tile_mover(to_lanes=True)
store_tile = _tile_mover(to_lanes=False)


@jit
def load_lanes(table: Array, first: int, scratch: Array, at: int) -> None:
    """Copy rows of `table` into the lanes of `scratch[at:]`. Spare lanes repeat the last row."""
    (batch, width), lanes = table.shape, scratch.shape[1]
    if width < lanes:
        for lane in range(lanes):
            for entry in range(width):
                scratch[at + entry, lane] = table[min(first + lane, batch - 1), entry]
        return
    for tile in range(0, width, lanes):
        entry = min(tile, width - lanes)  # The last tile overlaps the one before.
        load_tile(table, first, entry, as_vectors(scratch), at + entry)


@jit
def store_lanes(table: Array, first: int, scratch: Array, at: int) -> None:
    """The reverse of `load_lanes`."""
    (batch, width), lanes = table.shape, scratch.shape[1]
    if width < lanes:
        for lane in range(min(lanes, batch - first)):
            for entry in range(width):
                table[first + lane, entry] = scratch[at + entry, lane]
        return
    for tile in range(0, width, lanes):
        entry = min(tile, width - lanes)
        store_tile(table, first, entry, as_vectors(scratch), at + entry)
