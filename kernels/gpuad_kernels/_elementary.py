"""Arithmetic for CPU loops. Numba's own can keep a loop from vectorising."""

from functools import cache
from math import factorial, log
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.extending import intrinsic, overload

from gpuad_kernels._subroutines import subroutine

_LOG_TWO = log(2)


def _exp_in(real: Any, whole: Any, terms: int) -> Any:
    """2^k exp(r), for the k that brings r nearest to 0. It is finite, and never subnormal."""
    series = tuple(real(1 / factorial(power)) for power in range(terms, -1, -1))
    form = np.finfo(real)
    limit, bits, bias = real(-form.minexp * _LOG_TWO - 1), whole(form.nmant), whole(1 - form.minexp)
    inverse, half = real(1 / _LOG_TWO), real(0.5)

    def exp(value: float) -> float:
        value = min(max(value, -limit), limit)
        power = np.floor(value * inverse + half)
        # In double precision, since the logarithm of 2 is multiplied by up to a thousand.
        rest, result = real(np.float64(value) - np.float64(power) * _LOG_TWO), series[0]
        for coefficient in series[1:]:
            result = result * rest + coefficient
        return result * whole(whole(np.int32(power) + bias) << bits).view(real)

    return subroutine(exp, forceinline=True)


def _log_in(real: Any, whole: Any, terms: int) -> Any:
    """k log 2 + 2 atanh((m - 1) / (m + 1)), for a positive and normal 2^k m."""
    series = tuple(real(2 / power) for power in range(2 * terms - 1, 0, -2))
    bits, root_half = whole(np.finfo(real).nmant), real(0.5**0.5).view(whole)
    one, log_two = real(1), real(_LOG_TWO)

    def log(value: float) -> float:
        pattern = real(value).view(whole)
        power = whole(whole(pattern - root_half) >> bits)
        mantissa = whole(pattern - whole(power << bits)).view(real)
        ratio, total = (mantissa - one) / (mantissa + one), series[0]
        for coefficient in series[1:]:
            total = total * (ratio * ratio) + coefficient
        return real(np.int32(power)) * log_two + ratio * total

    return subroutine(log, forceinline=True)


# exp and log in each precision, to its last digit or two, for loops that are inlined whole.
VECTOR_FUNCTIONS: dict[type, tuple[Any, Any]] = {
    np.float32: (_exp_in(np.float32, np.int32, 7), _log_in(np.float32, np.int32, 5)),
    np.float64: (_exp_in(np.float64, np.int64, 13), _log_in(np.float64, np.int64, 10)),
}


def vector_log(value: float) -> float:
    """That of `VECTOR_FUNCTIONS` which suits the type of the `value`."""
    return log(value)


@overload(vector_log, jit_options={"forceinline": True}, strict=False)
def _choose_log(value: Any) -> Any:
    chosen = VECTOR_FUNCTIONS[np.dtype(value.name).type][1]
    return lambda value: chosen(value)


def _extreme(name: str) -> Any:
    """LLVM finds a loop's minimum in vectors only if it is told that there is no NaN."""

    def extreme(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            number = args[0].type
            form = ir.FunctionType(number, [number, number])
            function = builder.module.declare_intrinsic(name, [number], form)
            return builder.call(function, args, fastmath=("nnan", "nsz"))

        return first(first, first), emit

    return intrinsic(extreme)


vector_min, vector_max = _extreme("llvm.minnum"), _extreme("llvm.maxnum")


@cache
def vector_cast(real: Any) -> Any:
    """`real(value)`. A boolean chooses 1 or 0, since AVX2 is slow to convert it to a double."""
    number = from_dtype(real)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if isinstance(signature.args[0], types.Boolean):
            return builder.select(args[0], *(context.get_constant(number, n) for n in (1, 0)))
        return context.cast(builder, args[0], signature.args[0], number)

    def cast(_: Any, value: Any) -> Any:
        return number(value), emit

    return intrinsic(cast)


@intrinsic
def vector_pick(context: Any, condition: Any, first: Any, second: Any) -> Any:
    """`first if condition else second`, as one instruction."""
    number = context.unify_pairs(first, second)
    return number(condition, number, number), lambda _, builder, __, args: builder.select(*args)
