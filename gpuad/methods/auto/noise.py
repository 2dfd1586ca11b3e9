"""Each series' noise, as a power of its level, above what counting alone would give."""

from typing import NamedTuple

from gpuad.backend.arrays import Array
from gpuad.core.statistics import MIN_RELATIVE_NOISE
from gpuad_kernels.fused.scales import power_law
from gpuad_kernels.series import noise as kernels

# A jump is a unit of counting if a single step has it this often.
MIN_BLIPS = 3


class Noise(NamedTuple):
    """Arrays (n,): the factor and the power of the level."""

    factors: Array
    exponents: Array

    def deviations(self, levels: Array, unit: Array) -> Array:
        """(T, n). A series is not anomalous for counting one more `unit` (n,)."""
        return power_law(levels, self.factors, self.exponents, unit)


def counting_unit(values: Array, observed: Array, blips: int = MIN_BLIPS) -> Array:
    """(n,): each series' smallest jump if that recurs, else 0."""
    return kernels.counting_unit(values, observed, blips)


def fit_noise(residual: Array, observed: Array, levels: Array) -> Noise:
    """Fit s levels^b to `residual` (T, n). The `levels` are positive; both are in typical sizes."""
    return Noise(*kernels.fit_power_law(residual, observed, levels, MIN_RELATIVE_NOISE))
