"""What the link residuals say about each flow, once all other flows' noise is allowed for."""

from dataclasses import dataclass

from gpuad.backend.arrays import Array, namespace
from gpuad.core.routing import Routing
from gpuad_kernels.covariance import flow_precisions, link_covariances
from gpuad_kernels.spd import invert_spd

MAX_COVARIANCE_ENTRIES = 2**19
# Keeps the covariance factorable in float32 beside one flow of enormous variance.
DIAGONAL_MARGIN = 1e-5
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
    pull, precision = xp.empty_like(residual), xp.empty_like(flow_variances)
    diagonal = xp.arange(routing.links)
    chunk = max(16, MAX_COVARIANCE_ENTRIES // routing.links**2)
    for first in range(0, len(residual), chunk):
        steps = slice(first, first + chunk)
        seen = present[steps]
        covariance = link_covariances(flow_variances[steps], seen, *routing.paths)
        if common is not None:
            shared = common[steps] * seen
            covariance += shared[:, :, None] * shared[:, None, :]
        own = covariance[:, diagonal, diagonal] * (1 + DIAGONAL_MARGIN)
        covariance[:, diagonal, diagonal] = own + link_variances[steps]
        inverse = invert_spd(covariance, check=False)
        pull[steps] = (inverse @ (residual[steps] * seen)[:, :, None])[:, :, 0]
        precision[steps] = flow_precisions(inverse, seen, *routing.paths)
    variance = 1 / xp.where(precision <= 0, 1, precision)
    interference = xp.maximum(variance - flow_variances, MIN_INTERFERENCE * flow_variances)
    return Reading(routing.to_flows(pull) * variance, interference)
