"""What the link residuals say about each flow, once all other flows' noise is allowed for."""

from dataclasses import dataclass

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.routing import Routing
from gpuad_kernels.covariance import whiten

MIN_INTERFERENCE = 1e-3
# Exact whitening costs the cube of this at every step.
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
    common: Array | None = None,
) -> Reading:
    """Generalised least squares for one flow at a time.

    At each step the residual e of the observed links has covariance
    S = R diag(flow_variances) R' + diag(link_variances) + common common'. For a flow with route r,
    n = r' inv(S) e and d = r' inv(S) r. Its deviation is n / d, with variance 1 / d, of which its
    own variance is a part.
    """
    xp = namespace(residual)
    if routing.direct:
        return Reading(residual, link_variances)
    present = observed.astype(residual.dtype)
    if not whitens_exactly(routing):
        return _read_roughly(residual, present, routing, flow_variances, link_variances)
    common = xp.zeros_like(residual) if common is None else common
    pull, precision = whiten(
        residual, present, link_variances, common, flow_variances, *routing.paths
    )
    variance = 1 / xp.where(precision <= 0, 1, precision)
    interference = xp.maximum(variance - flow_variances, MIN_INTERFERENCE * flow_variances)
    return Reading(routing.to_flows(pull) * variance, interference)


def whitens_exactly(routing: Routing) -> bool:
    return routing.links <= MAX_EXACT_LINKS


def _read_roughly(
    residual: Array, present: Array, routing: Routing, flow_variances: Array, link_variances: Array
) -> Reading:
    """The same with only the diagonal of S, in time linear in the routing's entries."""
    xp = namespace(residual)
    weights = present / (routing.squared.to_links(flow_variances) + link_variances)
    variance = divide_or_zero(1, routing.squared.to_flows(weights))
    hops = xp.maximum(routing.pattern.to_flows(present), 1)
    # A flow's own variance is counted once on each of its links. Those links also share much of
    # their other traffic, so k of them are worth about sqrt(k) independent ones.
    others = xp.maximum(variance * hops - flow_variances, MIN_INTERFERENCE * flow_variances)
    return Reading(routing.to_flows(weights * residual) * variance, others / xp.sqrt(hops))
