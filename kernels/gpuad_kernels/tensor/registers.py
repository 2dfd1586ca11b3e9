"""The innermost loop of `tiles`, in LLVM's own terms.

Written in Numba it is inlined and unrolled, until its addresses no longer fit the registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpuad_kernels._caches import emit_prefetch
from gpuad_kernels._lanes import Lanes, emit_repeated

FIBRES = 6
# The rows of a tile's table: where each fibre starts, and the vectors of its scales and its sums.
START, SCALES, SUMS = range(3)

_WORD = ir.IntType(64)


def tile_adder(width: int) -> Any:
    """`add(cells, table, vectors, stride, length, pitch, ahead)`, for `width` vectors of columns.

    For each fibre n of the `table` (3, FIBRES), and each v < `width`, it adds to
    `vectors[table[SUMS, n] + v]` the product of `vectors[table[SCALES, n] + v]` and

        sum_k cells[table[START, n] + k stride] vectors[k pitch + v],  k < length.

    Meanwhile it fetches as many cells as it reads, from `ahead` on. `vectors` must be aligned.
    """

    @intrinsic
    def add(typing_context: Any, cells: Any, table: Any, vectors: Any, *numbers: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            pointers = [
                context.make_array(kind)(context, builder, array).data
                for kind, array in zip((cells, table, vectors), args, strict=False)
            ]
            vector = context.get_value_type(Lanes(cells.dtype))
            pointers[-1] = builder.bitcast(pointers[-1], vector.as_pointer())
            values = [*pointers, *cgutils.unpack_tuple(builder, args[-1])]
            builder.call(_define(builder.module, [value.type for value in values], width), values)
            return context.get_dummy_value()

        words = types.StarArgTuple([types.int64] * len(numbers))
        return types.void(cells, table, vectors, words), emit

    return add


def _define(module: Any, arguments: list[Any], width: int) -> Any:
    form = ir.FunctionType(ir.VoidType(), arguments)
    function = ir.Function(module, form, module.get_unique_name("add_tile"))
    function.linkage = "internal"
    for attribute in ("noinline", "optsize"):
        function.attributes.add(attribute)
    builder, vector = ir.IRBuilder(function.append_basic_block()), arguments[2].pointee
    cells, table, vectors, stride, length, pitch, ahead = function.args

    def at(pointer: Any, offset: Any) -> Any:
        return builder.gep(pointer, [_WORD(offset) if isinstance(offset, int) else offset])

    def listed(pointer: Any, row: int, fibre: int) -> Any:
        return at(pointer, builder.load(at(table, row * FIBRES + fibre)))

    def add_product(total: Any, left: Any, right: Any) -> None:
        product = builder.fmul(left, right, flags=("contract",))
        builder.store(builder.fadd(builder.load(total), product, flags=("contract",)), total)

    starts = [listed(cells, START, fibre) for fibre in range(FIBRES)]
    totals = [
        [cgutils.alloca_once_value(builder, vector(None)) for _ in range(width)] for _ in starts
    ]
    with cgutils.for_range(builder, length) as loop:
        emit_prefetch(builder, at(at(cells, ahead), builder.mul(loop.index, _WORD(FIBRES))))
        row, along = at(vectors, builder.mul(loop.index, pitch)), builder.mul(loop.index, stride)
        weights = [builder.load(at(row, v)) for v in range(width)]
        for start, own in zip(starts, totals, strict=True):
            cell = emit_repeated(builder, builder.load(at(start, along)), vector)
            for total, weight in zip(own, weights, strict=True):
                add_product(total, cell, weight)
    for fibre, own in enumerate(totals):
        scales, sums = listed(vectors, SCALES, fibre), listed(vectors, SUMS, fibre)
        for v, total in enumerate(own):
            add_product(at(sums, v), builder.load(total), builder.load(at(scales, v)))
    builder.ret_void()
    return function
