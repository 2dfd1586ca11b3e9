"""The scale on which a baseline's parts add up."""

from typing import NamedTuple

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.fusion import fuse
from gpuad.core.statistics import MIN_RELATIVE_NOISE
from gpuad_kernels.fused.scales import from_logs, to_logs

# The logarithm turns straight below this share of a series' typical size, so zero is in reach.
KNEE = 0.1  # fitted
# With its knee this far out, the scale is straight wherever the series usually is.
FAR_KNEE = 1e3


class LogScale(NamedTuple):
    """sign(x) log(1 + |x| / knee), for x in units of its series' typical size. Arrays are (n,)."""

    knee: Array
    floor: Array  # of the values
    least_noise: Array  # on this scale
    counting_unit: Array

    @classmethod
    def of(cls, amounts: Array, counting_unit: Array, negative: Array) -> "LogScale":
        """Logarithmic for the `amounts`, and straight for the others. Some can be `negative`."""
        return cls(*_describe(amounts, counting_unit, negative), counting_unit)

    def forward(self, values: Array) -> Array:
        return to_logs(values, self.knee)

    def back(self, logs: Array) -> Array:
        return from_logs(logs, self.knee, self.floor)


@fuse
def noise_levels(expected: Array, counting_unit: Array) -> Array:
    """What the noise follows, which is never zero."""
    levels = np.abs(expected)
    levels += KNEE + counting_unit
    return levels


@fuse
def _describe(amounts: Array, unit: Array, negative: Array) -> tuple[Array, Array, Array]:
    knee = np.where(amounts, KNEE + unit, FAR_KNEE)
    floor = np.where(negative, -np.inf, 0 * knee)
    return knee, floor, (MIN_RELATIVE_NOISE + unit / 2) / (knee + 1)
