"""Each series' noise, as a power of its level, above what counting alone would give."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import MIN_RELATIVE_NOISE, masked_mean, robust_deviation
from gpuad_kernels.fused.scales import power_law

# Between counts (0.5) and noise in proportion (1). A level that hardly varies keeps it.
FIRST_EXPONENT = 0.75
EXPONENT_ROUNDS = 2
EXPONENT_RIDGE = 2.0
CLIP_DEVIATIONS = 3
# A jump is a unit of counting if it comes this often, or this often for a single step.
MIN_SMALLEST_JUMPS = 20
MIN_BLIPS = 3


class Noise(NamedTuple):
    """Standard deviations (T, n), and the factor and the power (n,) of the level in them."""

    deviations: Array
    factors: Array
    exponents: Array


def counting_unit(values: Array, observed: Array, blips: int = MIN_BLIPS) -> Array:
    """(n,): each series' smallest jump if that recurs, else 0."""
    xp = namespace(values)
    if len(values) < 2:
        return xp.zeros_like(values[0])
    jumps = xp.abs(values[1:] - values[:-1])
    jumps = xp.where(observed[1:] & observed[:-1] & (jumps > 0), jumps, xp.inf)
    smallest = xp.min(jumps, axis=0)
    least = jumps <= 1.01 * smallest
    recurs = xp.sum(least, axis=0) >= MIN_SMALLEST_JUMPS
    recurs |= xp.sum(least[1:] & least[:-1], axis=0) >= blips
    return xp.where(recurs & xp.isfinite(smallest), smallest, 0)


def fit_noise(residual: Array, observed: Array, levels: Array, unit: Array) -> Noise:
    """Fit s levels^b to `residual`. All are in units of each series' typical size.

    `levels` (T, n) are positive. A series is not anomalous for counting one more `unit` (n,).
    """
    xp = namespace(residual)
    logs = xp.log(levels)
    centre = masked_mean(logs, observed)
    logs -= centre
    leverage = xp.sum(logs * logs * observed, axis=0) + EXPONENT_RIDGE
    exponents = xp.full(residual.shape[1], FIRST_EXPONENT, dtype=residual.dtype)
    for remaining in range(EXPONENT_ROUNDS, -1, -1):
        shape = xp.exp(exponents * logs)
        magnitudes = xp.abs(residual) / shape
        scale = xp.maximum(robust_deviation(magnitudes, observed), MIN_RELATIVE_NOISE)
        if remaining:  # Newton's step towards magnitudes that do not depend on the level.
            magnitudes = xp.minimum(magnitudes / scale, CLIP_DEVIATIONS)
            mean = masked_mean(magnitudes, observed)
            slope = xp.sum((magnitudes - mean) * logs * observed, axis=0) / leverage
            exponents = xp.clip(exponents + slope / (mean + MIN_RELATIVE_NOISE), 0, 1)
    factors = scale / xp.exp(exponents * centre)
    return Noise(power_law(levels, factors, exponents, unit), factors, exponents)
