"""Inverting the covariance that the flows give the links. A team takes a link, and then a flow."""

from numba import uint64

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import real
from gpuad_kernels.routes import Sparse
from gpuad_kernels.series.team import each_series, mine, put, team_sum, wait
from gpuad_kernels.spd import invert_spd

# Keeps the covariance factorable in float32 beside one flow of enormous variance.
DIAGONAL_MARGIN = 1e-5
# About what a flow's precision costs, in cells of other programs.
CELLS_A_FLOW = 8


def invert_covariance(
    present: Array, own: Array, common: Array, variances: Array, paths: Sparse, crossings: Sparse
) -> tuple[Array, Array]:
    """inv(S) (links, links), which is 0 for absent links, and each flow's r' inv(S) r (flows,).

    S = R diag(variances) R' + diag(own) + common common', over the present links, with
    `DIAGONAL_MARGIN` added to the diagonal in proportion. One that cannot be factored gives NaN.

    Parameters
    ----------
    present, own, common : (links,)
        `present` is 1 or 0, and `own` is positive.
    variances : (flows,)
    paths, crossings
        R by columns, and by rows.
    """
    xp, links, flows = namespace(own), len(own), len(variances)
    inverse = invert_apart(present, own, common, variances, paths, crossings)
    precisions = xp.empty(flows, variances.dtype)
    like = xp.broadcast_to(own[:1], (max(flows, links), CELLS_A_FLOW))
    each_series(_read, like, (1, 1), xp.ascontiguousarray(present), *paths, inverse, precisions)
    return inverse, precisions


def invert_apart(
    present: Array, own: Array, common: Array, variances: Array, paths: Sparse, crossings: Sparse
) -> Array:
    """The inverse alone, in which an absent link keeps 1 / `own` on the diagonal."""
    xp = namespace(own)
    parts = map(xp.ascontiguousarray, (present, own, common, variances))
    covariance = xp.empty((len(own), len(own)), own.dtype)
    each_series(_assemble, covariance, (1, 1), *parts, *paths, *crossings, covariance)
    return invert_spd(covariance[None], check=False)[0]


def precision_of(route: Array, shares: Array, inverse: Array, present: Array) -> float:
    """r' `inverse` r over the `present` links, for a flow with these `shares` of its `route`."""
    total = real(0)
    for hop in mine(len(route)):
        row = inverse[route[hop]]
        for other in range(len(route) if present[route[hop]] else 0):
            total += shares[hop] * shares[other] * row[uint64(route[other])]
    return team_sum(total)


def _assemble(
    link: int,
    rows: Array,
    present: Array,
    own: Array,
    common: Array,
    variances: Array,
    starts: Array,
    links: Array,
    shares: Array,
    firsts: Array,
    flows: Array,
    parts: Array,
    out: Array,
) -> None:
    row = out[link]
    for other in mine(len(row)):
        row[other] = common[link] * common[other]
    for crossing in range(firsts[link], firsts[link + 1]):
        flow = flows[crossing]
        first, scaled = starts[flow], variances[flow] * parts[crossing]
        wait()
        for hop in mine(starts[flow + 1] - first):
            # Unsigned, so that no index is tested for counting from the end.
            row[uint64(links[uint64(first + hop)])] += scaled * shares[uint64(first + hop)]
    wait()
    for other in mine(len(row)):
        row[other] *= present[link] * present[other]
        if other == link:
            row[other] = row[other] * real(1 + DIAGONAL_MARGIN) + own[link]


def _read(
    i: int,
    rows: Array,
    present: Array,
    starts: Array,
    links: Array,
    shares: Array,
    inverse: Array,
    precisions: Array,
) -> None:
    """Flow i's precision. An absent link i is on its own, so only its diagonal needs clearing."""
    if i < len(present) and not present[i]:
        put(inverse, (i, i), real(0))
    if i < len(precisions):
        route = slice(starts[i], starts[i + 1])
        put(precisions, i, precision_of(links[route], shares[route], inverse, present))
