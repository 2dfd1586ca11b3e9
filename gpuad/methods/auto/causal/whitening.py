"""What the link residuals say about each flow, once all other flows' noise is allowed for.

At each step the residual e of the observed links has covariance
S = R diag(flow variances) R' + diag(link variances). For a flow with route r,
n = r' inv(S) e and d = r' inv(S) r. Its deviation is n / d, with variance 1 / d, of which its own
variance is a part. This is generalised least squares for one flow at a time.
"""

from dataclasses import dataclass

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.routing import Routing
from gpuad_kernels.covariance import whiten

MIN_INTERFERENCE = 1e-3
# Exact whitening costs the cube of the links at every step.
MAX_EXACT_LINKS = 256


@dataclass(frozen=True)
class Reading:
    """A flow's deviation is `deviation`, give or take noise of variance `interference`."""

    deviation: Array  # (T, flows)
    interference: Array  # (T, flows): from the other flows and the links, not the flow itself


def read_flows(
    residual: Array,
    observed: Array,
    routing: Routing,
    flow_variances: Array,
    link_variances: Array,
) -> Reading:
    """Read each step by itself: exactly, or through the diagonal of S in a large network."""
    xp = namespace(residual)
    if routing.direct:
        return Reading(residual, link_variances)
    present = observed.astype(residual.dtype)
    if routing.links > MAX_EXACT_LINKS:
        return _read_diagonally(residual, present, routing, flow_variances, link_variances)
    pull, precision = whiten(
        residual, present, link_variances, xp.zeros_like(residual), flow_variances, *routing.paths
    )
    variance = 1 / xp.where(precision <= 0, 1, precision)
    return Reading(routing.to_flows(pull) * variance, _less_own(variance, flow_variances))


def _less_own(variance: Array, own: Array) -> Array:
    """The interference within a reading's variance."""
    return namespace(own).maximum(variance - own, MIN_INTERFERENCE * own)


def _read_diagonally(
    residual: Array, present: Array, routing: Routing, flow_variances: Array, link_variances: Array
) -> Reading:
    """In time linear in the routing's entries."""
    xp = namespace(residual)
    weights = present / (routing.squared.to_links(flow_variances) + link_variances)
    variance = divide_or_zero(1, routing.squared.to_flows(weights))
    hops = xp.maximum(routing.pattern.to_flows(present), 1)
    # A flow's own variance is counted once on each of its links. Those links also share much of
    # their other traffic, so k of them are worth about sqrt(k) independent ones.
    others = _less_own(variance * hops, flow_variances)
    return Reading(routing.to_flows(weights * residual) * variance, others / xp.sqrt(hops))
