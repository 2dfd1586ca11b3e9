"""Values as standard deviations from their baseline, and back."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.methods.power import signed_power


class Standard(NamedTuple):
    """Bursts make an amount's noise lopsided, and a square root evens it."""

    centre: Array  # (T, n)
    spread: Array  # (T, n)
    roots: Array | None  # (n,): the series that are compared between square roots, if any are

    @classmethod
    def of(cls, expected: Array, noise: Array, roots: Array | None) -> "Standard":
        if roots is None:
            return cls(expected, noise, None)
        xp, centre = namespace(expected), signed_power(expected, 0.5)
        spread = noise / (xp.sqrt(xp.abs(expected) + noise) + xp.abs(centre))
        return cls(xp.where(roots, centre, expected), xp.where(roots, spread, noise), roots)

    def deviations(self, values: Array) -> Array:
        return (self._raised(values, 0.5) - self.centre) / self.spread

    def values(self, deviations: Array) -> Array:
        return self._raised(self.centre + deviations * self.spread, 2)

    def _raised(self, values: Array, power: float) -> Array:
        if self.roots is None:
            return values
        return namespace(values).where(self.roots, signed_power(values, power), values)
