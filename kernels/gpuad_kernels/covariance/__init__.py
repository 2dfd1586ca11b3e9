"""Inverting the covariance that the flows give the links, through sparse routing."""

from gpuad_kernels._arrays import Array, engine_for, namespace
from gpuad_kernels.spd import invert_spd

# Keeps the covariance factorable in float32 beside one flow of enormous variance.
DIAGONAL_MARGIN = 1e-5


def invert_covariance(
    present: Array, link_variances: Array, common: Array, flow_variances: Array, *paths: Array
) -> tuple[Array, Array]:
    """At each step, inv(S) (T, links, links) and each flow's r' inv(S) r (T, flows).

    S = R diag(flow_variances) R' + diag(link_variances) + common common', over the present links,
    with `DIAGONAL_MARGIN` added to the diagonal in proportion. One that cannot be factored gives
    NaN.

    Parameters
    ----------
    present, link_variances, common : (T, links)
        `present` is 1 or 0, and `link_variances` is positive.
    flow_variances : (T, flows)
    paths
        R by columns, as in `sweep_lasso`.
    """
    xp = namespace(present)
    engine = engine_for(present, __name__)
    shared = common * present
    covariance = xp.ascontiguousarray(shared[:, :, None] * shared[:, None, :])
    engine.scatter(flow_variances, present, *paths, covariance)
    diagonal = covariance.reshape(len(present), -1)[:, :: present.shape[1] + 1]
    diagonal *= 1 + DIAGONAL_MARGIN
    diagonal += link_variances
    inverse, precision = invert_spd(covariance, check=False), xp.zeros_like(flow_variances)
    engine.gather(inverse, present, *paths, precision)
    return inverse, precision
