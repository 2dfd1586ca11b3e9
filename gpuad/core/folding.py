"""Folding time into cycles, so that periodic series become a tensor."""

from dataclasses import dataclass
from math import prod

from gpuad.backend.arrays import Array, namespace


@dataclass(frozen=True)
class Folding:
    """Time as nested cycles, slowest first: `period=(24, 7)` gives (weeks, 7, 24).

    With no period, time stays one axis. The last cycle is padded where it is incomplete.
    """

    steps: int
    period: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        """The sizes of the time axes."""
        return (-(-self.steps // prod(self.period)), *reversed(self.period))

    def pad(self, series: Array) -> Array:
        """Append zeros up to a whole number of cycles: (T, n) -> (padded T, n)."""
        missing = prod(self.shape) - self.steps
        if missing == 0:
            return series
        xp = namespace(series)
        padding = xp.zeros((missing, *series.shape[1:]), dtype=series.dtype)
        return xp.concatenate([series, padding])

    def fold(self, series: Array) -> Array:
        """(T, ...) -> (*shape, ...), padded with zeros."""
        return self.pad(series).reshape(*self.shape, *series.shape[1:])

    def fold_repeating(self, series: Array) -> Array:
        """`fold`, with an incomplete last cycle filled in from the cycle before."""
        xp, missing, cycle = namespace(series), prod(self.shape) - self.steps, prod(self.period)
        sources = xp.maximum(xp.arange(missing) + (self.steps - cycle), 0) % self.steps
        return xp.concatenate([series, series[sources]]).reshape(*self.shape, *series.shape[1:])

    def unfold(self, tensor: Array) -> Array:
        """(*shape, ...) -> (T, ...), without the padding."""
        return tensor.reshape(-1, *tensor.shape[len(self.shape) :])[: self.steps]
