"""The scale on which a baseline's parts add up."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import MIN_RELATIVE_NOISE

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
        xp = namespace(values)
        # NumPy vectorises log, but not log1p. The second term gives back what the sum rounds off.
        shares = xp.abs(values) / self.knee
        sums = shares + 1
        shares -= sums - 1
        shares /= sums
        shares += xp.log(sums, out=sums)
        return xp.copysign(shares, values, out=shares)

    def back(self, logs: Array) -> Array:
        xp = namespace(logs)
        values = xp.sign(logs) * xp.expm1(xp.abs(logs)) * self.knee
        return xp.where(self.negative, values, xp.maximum(values, 0))

    def levels(self, expected: Array) -> Array:
        """What the noise follows, which is never zero."""
        return namespace(expected).abs(expected) + KNEE + self.counting_unit
