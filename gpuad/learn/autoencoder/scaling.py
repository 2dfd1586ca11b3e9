"""Series as the standardised days that an autoencoder sees, and back."""

from dataclasses import dataclass
from math import prod

from gpuad.backend.arrays import Array, namespace
from gpuad.core.folding import Folding
from gpuad.core.observation import Observation
from gpuad.core.sliding import without_outliers
from gpuad.core.statistics import in_units, spread
from gpuad.learn.autoencoder.weights import AutoencoderWeights
from gpuad.methods import sparse_step
from gpuad_kernels.median import masked_median

MAX_SPREADS = 6


@dataclass(frozen=True)
class ScaledSeries:
    """Series (T, n) in units of their noise. A day is (slots, sources, destinations)."""

    values: Array
    cleaned: Array  # without gross outliers
    ordinary: Array  # the cells that cleaning kept
    units: Array
    centres: Array
    spreads: Array
    varies: Array
    day_shape: tuple[int, int, int]

    @classmethod
    def of(
        cls, observation: Observation, slots: int, start: AutoencoderWeights | None
    ) -> "ScaledSeries":
        """On the scales that `start` was trained with, or else on their own."""
        raw, observed, xp = observation.values, observation.observed, namespace(observation.values)
        if start:
            units = xp.asarray(start.units, dtype=raw.dtype)
        else:
            units = sparse_step.series_units(raw, observed)
        values = in_units(raw, units)
        cleaned, ordinary = without_outliers(values, observed)
        if start:
            centres = xp.asarray(start.centres, dtype=raw.dtype)
            spreads = xp.asarray(start.spreads, dtype=raw.dtype)
        else:
            centres = masked_median(cleaned, ordinary)
            spreads = xp.maximum(spread(cleaned - centres, ordinary), 1)
        varies = xp.any(ordinary & (cleaned != centres), axis=0)
        shape = observation.labels.link_shape
        day_shape = (slots, prod(shape[:1]), prod(shape[1:]))
        return cls(values, cleaned, ordinary, units, centres, spreads, varies, day_shape)

    def to_days(self, cleaned: Array, counted: Array) -> tuple[Array, Array]:
        """The network's input, and the cells of it that count in the loss."""
        xp, folding = namespace(cleaned), Folding(len(cleaned), self.day_shape[:1])
        scaled = xp.clip((cleaned - self.centres) / self.spreads, -MAX_SPREADS, MAX_SPREADS)
        shape = (-1, *self.day_shape)
        return folding.fold_repeating(scaled).reshape(shape), folding.fold(counted).reshape(shape)

    def from_days(self, days: Array) -> Array:
        """The network's output, like `values`."""
        steps, series = self.values.shape
        # A series that never varies is expected at its centre, whatever the others do.
        return days.reshape(-1, series)[:steps] * self.spreads * self.varies + self.centres
