"""What the readers of measured series and of hidden flows have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gpuad.backend.arrays import Array
from gpuad.methods.auto.causal.forecast import Scales
from gpuad.methods.auto.causal.normal import Noise
from gpuad_kernels.fused.standard import Standard
from gpuad_kernels.recursion import rate_novelty

# Closer to its forecast than this, a reading differs by rounding alone.
STILL_DEVIATIONS = 1e-3
# A link's worst error halves in 7,000 steps. One glitch raises it by no more than this factor.
WORST_FADING = 0.9999  # fitted
WORST_GROWTH = 10.0
LEAST_WORST_DEVIATIONS = 1.0  # fitted


class Forecast(NamedTuple):
    """The forecast of a few steps, in units of each link's typical size."""

    baseline: Array  # (T, links)
    spread: Array  # (T, links)
    scale: Array  # (T,): how noisy each step is, against the usual
    relative_load: Array  # (T,): its traffic, against the usual

    def rows(self, rows: slice) -> "Forecast":
        if rows == slice(0, len(self.scale)):
            return self
        return Forecast(
            self.baseline[rows], self.spread[rows], self.scale[rows], self.relative_load[rows]
        )


class Scored(NamedTuple):
    """Of a few steps. Sizes and loads are in the input's units."""

    scores: Array  # (T, flows)
    sizes: Array  # (T, flows)
    significance: Array  # (T, flows)
    expected: Array  # (T, links): the baseline and its drift
    crowd: Array | None = None  # (T,)


@dataclass
class Reader(ABC):
    """What was learned of the noise, and the states that a step hands to the next.

    All fields are arrays or tuples of them, and their names are part of the saved format.
    """

    known: Array  # (links,): those that were seen for long enough to be judged
    scales: Scales
    noise: Noise
    usual_noise: Array  # (links,), in units of the typical size
    total: Array  # the network's traffic, or 0 if size does not count
    stretch: Array
    heaviness: Array
    drift: Array  # the filter's state
    medians: Array  # the state of `rate_spans`
    worst: Array  # and that of `rate_novelty`, in the input's units

    def prepare(self) -> None:
        """Work out what is kept for all steps."""
        _ = self._least_worst

    def rate_steps(self, errors: Array) -> Array:
        """(T,): how far the `errors` (T, links) go beyond those that the links have had."""
        novelty = rate_novelty(errors, self._least_worst, WORST_FADING, WORST_GROWTH, self.worst)
        return novelty.max(axis=1)

    @cached_property
    def _least_worst(self) -> Array:
        return LEAST_WORST_DEVIATIONS * self.usual_noise * self.scales.typical

    def spread(self, baseline: Array) -> Array:
        """(T, links): the standard deviations about this `baseline`, in typical sizes."""
        return self.noise.at(baseline, self.scales)

    @abstractmethod
    def standard(self, baseline: Array) -> Standard:
        """The scale on which the drift is followed."""

    @abstractmethod
    def look_ahead(self, baseline: Array) -> Forecast:
        """All that follows from this `baseline` (T, links) alone."""
