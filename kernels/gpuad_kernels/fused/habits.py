"""Sums over the occurrences of a habit. `values` and `seen` are (occurrences, n), the rest (n,)."""

import math

from gpuad_kernels._arrays import Array, as_floats, namespace
from gpuad_kernels.fused.loops import over_series, real


def pull_of(values: Array, seen: Array, centre: Array, tolerance: Array) -> Array:
    """sum(w g) / max(sum(w), 1), for gaps g to the `centre`, w = 1 / (1 + (g / tolerance)^4)."""
    values, centre, tolerance = as_floats(values, centre, tolerance)
    xp = namespace(values)
    sums, weights = xp.zeros((2, len(centre)), values.dtype)
    seen = xp.ascontiguousarray(seen)
    over_series(_add_pull, values, values, seen, centre, tolerance, sums, weights)
    return sums / xp.maximum(weights, 1)


def _add_pull(
    t: int,
    i: int,
    values: Array,
    seen: Array,
    centre: Array,
    tolerance: Array,
    sums: Array,
    weights: Array,
) -> None:
    gap = values[t, i] - centre[i]
    ratio = gap / tolerance[i]
    square = min(ratio * ratio, real(1e9))
    weight = real(seen[t, i]) / (real(1) + square * square)
    sums[i] += weight * gap
    weights[i] += weight


def count_beyond(values: Array, seen: Array, limit: Array, side: Array) -> Array:
    """How many of the values that were `seen` lie beyond the `limit`, on the `side`'s sign."""
    values, limit, side = as_floats(values, limit, side)
    xp = namespace(values)
    counts = xp.zeros_like(limit)
    over_series(_add_beyond, values, values, xp.ascontiguousarray(seen), limit, side, counts)
    return counts


def _add_beyond(
    t: int, i: int, values: Array, seen: Array, limit: Array, side: Array, counts: Array
) -> None:
    beyond = (values[t, i] - limit[i]) * math.copysign(real(1), side[i]) > real(0)
    counts[i] += real(beyond & seen[t, i])
