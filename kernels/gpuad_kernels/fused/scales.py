"""Values on other scales, and back. Arrays are (..., n), and the others (n,)."""

import math

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import exp, log, map_cells, real


def to_logs(values: Array, knee: Array) -> Array:
    """sign(x) log(1 + |x| / knee)."""
    return map_cells(_to_log, (values,), knee)


def _to_log(t: int, i: int, values: Array, knee: Array, logs: Array) -> None:
    share = abs(values[t, i]) / knee[i]
    near = share / (real(2) + share)
    square = near * near
    # Near 0 the sum would round the share off, and a short series is exact.
    small = near * (
        real(2) + square * (real(2 / 3) + square * (real(2 / 5) + square * real(2 / 7)))
    )
    logs[t, i] = math.copysign(small if share < real(0.03) else log(real(1) + share), values[t, i])


def from_logs(logs: Array, knee: Array, floor: Array) -> Array:
    """The inverse of `to_logs`, and `floor` at least."""
    return map_cells(_from_log, (logs,), knee, floor)


def _from_log(t: int, i: int, logs: Array, knee: Array, floor: Array, values: Array) -> None:
    x = abs(logs[t, i])
    rest = real(1 / 24) + x * (real(1 / 120) + x * (real(1 / 720) + x * real(1 / 5040)))
    small = x * (real(1) + x * (real(1 / 2) + x * (real(1 / 6) + x * rest)))
    share = small if x < real(0.03) else exp(x) - real(1)
    values[t, i] = max(math.copysign(share * knee[i], logs[t, i]), floor[i])


def power_law(levels: Array, factors: Array, exponents: Array, unit: Array) -> Array:
    """sqrt((factor level^exponent)^2 + unit^2 / 2), for positive `levels`."""
    return map_cells(_power_law, (levels,), factors, exponents, unit)


def _power_law(
    t: int, i: int, levels: Array, factors: Array, exponents: Array, unit: Array, out: Array
) -> None:
    own = factors[i] * exp(exponents[i] * log(levels[t, i]))
    out[t, i] = math.sqrt(own * own + real(0.5) * unit[i] * unit[i])
