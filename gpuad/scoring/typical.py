"""Whitening a large network through the inverse covariance of one typical step.

That inverse preconditions conjugate gradients for inv(S) e at every step. Each flow's
r' inv(S) r is the typical step's, in proportion to what the step observed of the flow's links.
"""

from collections.abc import Callable
from dataclasses import dataclass

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.routing import Routing
from gpuad.scoring.whitening import Reading, less_own
from gpuad_kernels.covariance import invert_covariance

ITERATIONS = 4
MIN_OBSERVED_SHARE = 0.02
INVERSIONS = 2


@dataclass(frozen=True)
class TypicalStep:
    """A step at which the noise has its usual level, and every link is partly observed."""

    routing: Routing
    inverse: Array  # (links, links)
    link_variances: Array  # (links,)
    unexplained: Array  # (links,): a link's variance, given the others
    shares: Array  # (links,): how often each is observed
    flow_factors: Array  # (flows,): r' inv(S) r, over what the flow's links would give one by one

    @classmethod
    def of(
        cls,
        routing: Routing,
        observed: Array,
        flow_variances: Array,
        link_variances: Array,
        common: Array,
    ) -> "TypicalStep":
        """From `observed` (T, links), and the parts of S without their time axis."""
        xp, dtype = namespace(observed), link_variances.dtype
        shares = xp.maximum(xp.mean(observed, axis=0), MIN_OBSERVED_SHARE).astype(dtype)
        everywhere, unexplained = xp.ones_like(shares), link_variances
        for _ in range(INVERSIONS):
            # Observing a link now and then tells as much as always observing it with this noise.
            blur = unexplained * (1 - shares) / shares
            parts = everywhere, link_variances + blur, common, flow_variances
            inverse, precision = invert_covariance(*(part[None] for part in parts), *routing.paths)
            unexplained = xp.maximum(1 / xp.diagonal(inverse[0]) - blur, link_variances)
        separately = routing.squared.to_flows((shares / unexplained)[None])
        factors = divide_or_zero(precision, separately)[0]
        return cls(routing, inverse[0], link_variances, unexplained, shares, factors)

    def read(
        self,
        residual: Array,
        observed: Array,
        level: Array,
        calm_variances: Array,
        flow_variances: Array,
        link_variances: Array,
        common: Array,
    ) -> Reading:
        """As `read_flows`, at steps whose variances are about `level` (T, 1) times the typical.

        `calm_variances` are the flows' before any explaining away.
        """
        xp, present = namespace(residual), observed.astype(residual.dtype)
        doubt = xp.maximum(link_variances - level * self.link_variances, 0)
        weights = present / (level * self.unexplained + doubt)
        precision = self.flow_factors * self.routing.squared.to_flows(weights)
        interference = less_own(1 / (precision + (precision == 0)), calm_variances)

        through_flows = self.routing.covariance(flow_variances)
        gains = xp.sqrt(weights * self.unexplained / self.shares)

        def multiply(loads: Array) -> Array:
            shared = common * _dot(common, loads)
            return (through_flows(loads) + link_variances * loads + shared) * present

        pull = _solve(multiply, lambda x: (x * gains) @ self.inverse * gains, residual * present)
        return Reading(self.routing.to_flows(pull) * (interference + flow_variances), interference)


def _solve(
    multiply: Callable[[Array], Array], precondition: Callable[[Array], Array], target: Array
) -> Array:
    """A fixed number of conjugate gradient steps on each row, with nothing read back."""
    xp = namespace(target)
    # Otherwise the products of a huge residual and a huge variance overflow float32.
    scale = xp.max(xp.abs(target), axis=1, keepdims=True)
    solution, residual = xp.zeros_like(target), divide_or_zero(target, scale)
    direction, before = solution, xp.zeros_like(scale)
    for _ in range(ITERATIONS):
        smoothed = precondition(residual)
        energy = _dot(residual, smoothed)
        direction, before = smoothed + divide_or_zero(energy, before) * direction, energy
        image = multiply(direction)
        length = divide_or_zero(energy, _dot(direction, image))
        solution, residual = solution + length * direction, residual - length * image
    return solution * scale


def _dot(first: Array, second: Array) -> Array:
    return (first * second).sum(axis=1, keepdims=True)
