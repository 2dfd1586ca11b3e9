"""Means over the steps around each cell."""

from gpuad_kernels._arrays import Array, as_cells, namespace
from gpuad_kernels.fused.loops import over_cells, real


def nearby_mean(values: Array, weights: Array, reach: int) -> Array:
    """(T,): the sum of the `values` within `reach` steps, over 1 + the other steps' `weights`."""
    values, weights = as_cells(values[:, None], weights[:, None])
    means = namespace(values).empty_like(values)
    over_cells(_nearby_mean, means, values, weights, int(reach), means)
    return means[:, 0]


def _nearby_mean(t: int, i: int, values: Array, weights: Array, reach: int, out: Array) -> None:
    total, count = real(0), real(1) - weights[t, i]
    for step in range(max(t - reach, 0), min(t + reach + 1, len(values))):
        total += values[step, i]
        count += weights[step, i]
    out[t, i] = total / count
