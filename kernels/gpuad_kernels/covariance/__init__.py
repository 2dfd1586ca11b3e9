"""Whitening link residuals by the covariance that the flows give them, through sparse routing."""

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace, on_gpu
from gpuad_kernels.covariance import lanes
from gpuad_kernels.spd import invert_spd

MAX_COVARIANCE_ENTRIES = 2**19
MAX_GPU_COVARIANCE_ENTRIES = 2**24
# Keeps the covariance factorable in float32 beside one flow of enormous variance.
DIAGONAL_MARGIN = 1e-5


def whiten(
    residual: Array,
    present: Array,
    link_variances: Array,
    common: Array,
    flow_variances: Array,
    starts: Array,
    links: Array,
    shares: Array,
) -> tuple[Array, Array]:
    """At each step, inv(S) e (T, links) and each flow's r' inv(S) r (T, flows).

    S = R diag(flow_variances) R' + diag(link_variances) + common common', over the present links,
    with `DIAGONAL_MARGIN` added to the diagonal in proportion. A step that cannot be factored
    gives NaN.

    Parameters
    ----------
    residual, present, link_variances, common : (T, links)
        `present` is 1 or 0, and `link_variances` is positive.
    flow_variances : (T, flows)
    starts, links, shares
        R by columns, as in `sweep_lasso`.
    """
    *cells, shares = as_floats(residual, present, link_variances, common, flow_variances, shares)
    steps, size = cells[0].shape
    if [array.shape for array in cells] != [(steps, size)] * 4 + [(steps, len(starts) - 1)]:
        raise ValueError("Expected flow_variances (T, flows), and the others (T, links).")
    if not on_gpu(shares) and size <= lanes.MAX_LINKS:
        return lanes.whiten(tuple(cells), (starts, links, shares), DIAGONAL_MARGIN)
    return whiten_in_chunks(*cells, starts, links, shares)


def whiten_in_chunks(
    residual: Array,
    present: Array,
    link_variances: Array,
    common: Array,
    flow_variances: Array,
    *paths: Array,
) -> tuple[Array, Array]:
    """`whiten` for any size and device, holding the covariances of a few steps at a time."""
    xp = namespace(residual)
    pull, precision = xp.empty_like(residual), xp.empty_like(flow_variances)
    entries = MAX_GPU_COVARIANCE_ENTRIES if on_gpu(residual) else MAX_COVARIANCE_ENTRIES
    chunk = max(4, entries // residual.shape[1] ** 2)
    for first in range(0, len(residual), chunk):
        steps = slice(first, first + chunk)
        seen = present[steps]
        inverse, precision[steps] = invert_covariance(
            seen, link_variances[steps], common[steps], flow_variances[steps], *paths
        )
        pull[steps] = (inverse @ (residual[steps] * seen)[:, :, None])[:, :, 0]
    return pull, precision


def invert_covariance(
    present: Array, link_variances: Array, common: Array, flow_variances: Array, *paths: Array
) -> tuple[Array, Array]:
    """At each step, inv(S) (T, links, links) and each flow's r' inv(S) r. See `whiten`."""
    xp = namespace(present)
    engine = engine_for(present, __name__)
    shared, diagonal = common * present, xp.arange(present.shape[1])
    covariance = shared[:, :, None] * shared[:, None, :]
    engine.scatter(flow_variances, present, *paths, covariance)
    own = covariance[:, diagonal, diagonal] * (1 + DIAGONAL_MARGIN)
    covariance[:, diagonal, diagonal] = own + link_variances
    inverse, precision = invert_spd(covariance, check=False), xp.zeros_like(flow_variances)
    engine.gather(inverse, present, *paths, precision)
    return inverse, precision
