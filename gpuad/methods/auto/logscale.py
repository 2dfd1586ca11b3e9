"""The scale on which a baseline's parts add up."""

import math
from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import MIN_RELATIVE_NOISE
from gpuad_kernels.fused.scales import from_logs, to_logs

# The logarithm turns straight below this share of a series' typical size, so zero is in reach.
KNEE = 0.1  # fitted
# With its knee this far out, the scale is straight wherever the series usually is.
FAR_KNEE = 1e3


class LogScale(NamedTuple):
    """sign(x) log(1 + |x| / knee), for x in units of its series' typical size. Arrays are (n,)."""

    knee: Array
    counting_unit: Array
    negative: Array  # whether the series can be

    @classmethod
    def of(cls, amounts: Array, counting_unit: Array, negative: Array) -> "LogScale":
        """Logarithmic for the `amounts`, and straight for the other series."""
        knee = namespace(amounts).where(amounts, KNEE + counting_unit, FAR_KNEE)
        return cls(knee.astype(counting_unit.dtype), counting_unit, negative)

    @property
    def least_noise(self) -> Array:
        return (MIN_RELATIVE_NOISE + self.counting_unit / 2) / (self.knee + 1)

    def forward(self, values: Array) -> Array:
        return to_logs(values, self.knee)

    def back(self, logs: Array) -> Array:
        floor = namespace(logs).where(self.negative, -math.inf, 0 * self.knee)
        return from_logs(logs, self.knee, floor)

    def levels(self, expected: Array) -> Array:
        """What the noise follows, which is never zero."""
        levels = namespace(expected).abs(expected)
        levels += KNEE + self.counting_unit
        return levels
