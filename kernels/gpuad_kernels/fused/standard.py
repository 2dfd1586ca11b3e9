"""Values as standard deviations from their baseline, and back.

Arrays are (T, n) or (n,), and the others (n,). Bursts make an amount's noise lopsided, so a series
whose `roots` is 1 is compared between square roots.
"""

import math
from typing import NamedTuple

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import map_cells, real


class Standard(NamedTuple):
    """The baseline, and the standard deviations about it."""

    expected: Array
    noise: Array
    roots: Array

    def deviations(self, values: Array) -> Array:
        return map_cells(_deviation, (values, self.expected, self.noise), self.roots)

    def values(self, deviations: Array) -> Array:
        return map_cells(_value, (deviations, self.expected, self.noise), self.roots)

    def spread(self) -> Array:
        """A standard deviation, on the scale on which the series is compared."""
        return map_cells(_spread, (self.expected, self.noise), self.roots)


def _root(value: float, root: float) -> float:
    return math.copysign(math.sqrt(abs(value)), value) if root else value


def _spread_at(expected: float, noise: float, root: float) -> float:
    slope = math.sqrt(abs(expected) + noise) + math.sqrt(abs(expected))
    return noise / (slope if root else real(1))


def _deviation(
    t: int, i: int, values: Array, expected: Array, noise: Array, roots: Array, out: Array
) -> None:
    gap = _root(values[t, i], roots[i]) - _root(expected[t, i], roots[i])
    out[t, i] = gap / _spread_at(expected[t, i], noise[t, i], roots[i])


def _value(
    t: int, i: int, deviations: Array, expected: Array, noise: Array, roots: Array, out: Array
) -> None:
    spread = _spread_at(expected[t, i], noise[t, i], roots[i])
    value = _root(expected[t, i], roots[i]) + deviations[t, i] * spread
    out[t, i] = value * (abs(value) if roots[i] else real(1))


def _spread(t: int, i: int, expected: Array, noise: Array, roots: Array, out: Array) -> None:
    out[t, i] = _spread_at(expected[t, i], noise[t, i], roots[i])


def clarity_of(residual: Array, noise: Array, usual_noise: Array, counting_unit: Array) -> Array:
    """The residual in deviations, for judging whether a large change is clear of the noise."""
    return map_cells(_clarity, (residual, noise), usual_noise, counting_unit)


def _clarity(
    t: int, i: int, residual: Array, noise: Array, usual: Array, unit: Array, out: Array
) -> None:
    out[t, i] = clarity(residual[t, i], noise[t, i], usual[i], unit[i])


def clarity(gap: float, noise: float, usual: float, unit: float) -> float:
    """One cell of `clarity_of`."""
    lower = min(noise, usual)
    calm = lower if gap > real(0) else noise
    # A count is as noisy as it is high, so half of its rise adds to its variance.
    return gap / math.sqrt(calm * calm + unit * abs(gap) / real(2))
