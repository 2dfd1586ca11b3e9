"""What the link residuals say about each flow, once all other flows' noise is allowed for."""

from dataclasses import dataclass

from gpuad.backend.arrays import Array, namespace
from gpuad.core.routing import Routing
from gpuad_kernels.covariance import whiten

MIN_INTERFERENCE = 1e-3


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
    common = xp.zeros_like(residual) if common is None else common
    pull, precision = whiten(
        residual, present, link_variances, common, flow_variances, *routing.paths
    )
    variance = 1 / xp.where(precision <= 0, 1, precision)
    interference = xp.maximum(variance - flow_variances, MIN_INTERFERENCE * flow_variances)
    return Reading(routing.to_flows(pull) * variance, interference)
