"""Atomic operations on an array of words, and locks, for compiled code that has no GIL."""

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WORD = ir.IntType(64)


def address_of(context: Any, builder: Any, words: Any, place: Any) -> Any:
    array = context.make_array(types.int64[::1])(context, builder, words)
    return builder.gep(array.data, [place])


def _atomic(instruction: Callable[..., Any]) -> Any:
    """`(words, place, *operands)`, as `instruction(builder, address, *operands)`."""

    def operation(typing_context: Any, words: Any, *operands: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            place, *rest = cgutils.unpack_tuple(builder, args[1])
            return instruction(builder, address_of(context, builder, args[0], place), *rest)

        return types.int64(words, types.StarArgTuple([types.int64] * len(operands))), emit

    return intrinsic(operation)


read = _atomic(lambda builder, at: builder.load_atomic(at, "seq_cst", 8))
add = _atomic(lambda builder, at, word: builder.atomic_rmw("add", at, word, "seq_cst"))
swap = _atomic(lambda builder, at, word: builder.atomic_rmw("xchg", at, word, "seq_cst"))
replace = _atomic(
    lambda builder, *args: builder.zext(
        builder.extract_value(builder.cmpxchg(*args, "seq_cst"), 1), WORD
    )
)

# Python's own locks, by address. They need no GIL, and are there on every system.
new_lock = types.ExternalFunction("PyThread_allocate_lock", types.intp())
release = types.ExternalFunction("PyThread_release_lock", types.void(types.intp))
acquire = types.ExternalFunction("PyThread_acquire_lock", types.intc(types.intp, types.intc))
WAIT = 1

# Offers the core to any other thread that wants it.
pause = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.intc()
)
