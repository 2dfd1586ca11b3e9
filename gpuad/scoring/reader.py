"""Reading the flows in any block of steps, by the form of whitening that the network affords."""

from collections.abc import Callable
from dataclasses import dataclass

from gpuad.backend.arrays import Array, namespace
from gpuad.core.folding import Folding
from gpuad.core.routing import Routing
from gpuad.scoring.noise import Noise
from gpuad.scoring.typical import TypicalStep
from gpuad.scoring.whitening import Reading, choose_whitening, read_flows


@dataclass(frozen=True)
class Residual:
    """Link loads less their expectation, at one duration."""

    values: Array  # (T, links), 0 where not observed
    observed: Array
    reach: int  # steps on each side that were merged into each value
    doubt: Array | float  # (T, links): variance of the expectation, where it is far from usual


@dataclass(frozen=True)
class Backdrop:
    """What is known about the traffic before any residual is weighed."""

    routing: Routing
    folding: Folding
    busyness: Array  # (T, 1): the noise's rise and fall with the traffic, as a deviation
    levels: Array  # (links,): mean loads, along which all flows may move together
    floor: Array  # (links,): the variance that is there however small the residuals look
    visible: Array  # (T, flows): booleans
    # Hidden flows cannot fall below zero. This gives (steps, flows) for a slice of the steps.
    max_drop: Callable[[slice], Array] | None = None


class Reader:
    """One residual under one estimate of the noise. All links may move along `together`."""

    def __init__(
        self, residual: Residual, backdrop: Backdrop, noise: Noise, together: Array
    ) -> None:
        self.residual, self.backdrop = residual, backdrop
        self.noise, self.together = noise, together
        self.link_variances = noise.by_link * noise.by_step + backdrop.floor + residual.doubt
        self.typical = None
        if choose_whitening(backdrop.routing) == "typical":
            xp = namespace(together)
            usual = noise.by_link + backdrop.floor / xp.median(noise.by_step)
            common = together * xp.sqrt(xp.mean(backdrop.busyness**2 / noise.by_step))
            self.typical = TypicalStep.of(
                backdrop.routing, residual.observed, noise.by_flow, usual, common
            )

    def variances(self, steps: slice) -> Array:
        """(steps, flows), before any explaining away."""
        return self.noise.by_flow * self.noise.by_step[steps]

    def read(self, steps: slice, variances: Array, inflation: Array) -> Reading:
        """The readings when each flow's variance is `inflation` times its usual `variances`."""
        routing, max_drop = self.backdrop.routing, self.backdrop.max_drop
        cells = self.residual.values[steps], self.residual.observed[steps]
        if routing.direct:
            return read_flows(*cells, routing, variances, self.link_variances[steps])
        common = self.backdrop.busyness[steps] * self.together
        parts = variances * inflation, self.link_variances[steps], common
        if self.typical:
            reading = self.typical.read(*cells, self.noise.by_step[steps], variances, *parts)
        else:
            reading = read_flows(*cells, routing, *parts)
        if max_drop is None:
            return reading
        deviation = namespace(common).maximum(reading.deviation, -max_drop(steps))
        return Reading(deviation, reading.interference)
