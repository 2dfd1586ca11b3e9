"""Hints to the processor's caches, for Numba."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LINE_BYTES = 64


def emit_prefetch(builder: Any, pointer: Any) -> None:
    """Start loading what LLVM's `pointer` points at. An address outside any array does no harm."""
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    form = ir.FunctionType(ir.VoidType(), [address.type, *[cgutils.int32_t] * 3])
    function = cgutils.get_or_insert_function(builder.module, form, "llvm.prefetch.p0")
    # For reading, into every level, as data.
    builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])


@intrinsic
def prefetch(typing_context: Any, array: Any, at: Any) -> Any:
    """`emit_prefetch` for a place of a flat `array`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        data = context.make_array(array)(context, builder, args[0]).data
        emit_prefetch(builder, builder.gep(data, [args[1]]))
        return context.get_dummy_value()

    return types.void(array, types.intp), generate


@intrinsic
def stream_line(typing_context: Any, target: Any, at: Any, source: Any, start: Any) -> Any:
    """Copy a cache line from flat `source[start:]` to `target[at:]`, where one must begin.

    The line goes straight to memory, without being read from there first. See `finish_streams`.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        line = ir.VectorType(ir.IntType(64), LINE_BYTES // 8).as_pointer()
        to, of = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [index])
            for kind, array, index in ((target, *args[:2]), (source, *args[2:]))
        )
        values = builder.load(builder.bitcast(of, line), align=1)
        store = builder.store(values, builder.bitcast(to, line), align=LINE_BYTES)
        store.set_metadata("nontemporal", builder.module.add_metadata([cgutils.int32_t(1)]))
        return context.get_dummy_value()

    return types.void(target, types.intp, source, types.intp), generate


@intrinsic
def finish_streams(typing_context: Any) -> Any:
    """Make the streamed lines visible to other threads."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return types.void(), generate
