"""From link residuals to the few flows that explain them."""

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.routing import Routing
from gpuad.methods.bsca.outliers import full_sizes
from gpuad_kernels.lasso import sweep_lasso

# As in Kasai et al., the threshold is at least this share of the step's strongest evidence.
PEAK_SHARE = 0.02
# Large networks get fewer sweeps, so that a step visits about this many entries of the routing.
MIN_SWEEPS, MAX_SWEEPS, ENTRIES_A_STEP = 24, 200, 10**7
TOLERANCE = 0.01
CLEAR_DEVIATIONS = 4


def infer_flows(
    residual: Array, weights: Array, routing: Routing, sparsity: float, start: Array
) -> tuple[Array, Array]:
    """The scores and sizes (T, flows) of the lasso min 1/2 sum w (r - R v)^2 + sum m |v|.

    m is `sparsity` deviations of the flow's reading. A flow's score is its reading, in deviations,
    with the other flows' v taken out. So flows that the lasso leaves at zero are still ranked.
    """
    xp = namespace(residual)
    deviations = xp.sqrt(routing.squared.to_flows(weights))
    evidence = divide_or_zero(xp.abs(routing.to_flows(weights * residual)), deviations)
    if routing.direct:
        sizes = divide_or_zero(routing.to_flows(weights * residual), deviations**2)
        return evidence, sizes * (evidence > sparsity)
    level = xp.maximum(PEAK_SHARE * xp.max(evidence, axis=1, keepdims=True), sparsity)
    sweeps = min(max(ENTRIES_A_STEP // routing.matrix.nnz, MIN_SWEEPS), MAX_SWEEPS)
    unexplained = residual - routing.to_links(start)
    sizes = sweep_lasso(
        unexplained, weights, start, level * deviations, *routing.paths, sweeps, TOLERANCE
    )
    pull = routing.to_flows(weights * (residual - routing.to_links(sizes))) + deviations**2 * sizes
    scores = divide_or_zero(xp.abs(pull), deviations)
    # Beside a large anomaly the threshold is high, and every flow near it would read as high.
    scores = xp.where(scores > level, scores - level + sparsity, scores * (sparsity / level))
    clear = scores > CLEAR_DEVIATIONS
    return scores, xp.where(clear, full_sizes(sizes, clear, residual, weights, routing), sizes)
