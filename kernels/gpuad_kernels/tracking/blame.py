"""From one step's link residuals to the few flows that explain them; see `blame_flows`."""

import math
from typing import NamedTuple

from numpy import uint64

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels._team import first_with, mine, team_max, team_size, wait, worker
from gpuad_kernels.lasso.step import sweep_step

# As in Kasai et al., the threshold is at least this share of the step's strongest evidence.
PEAK_SHARE = 0.02
# Large networks get fewer sweeps, so that a step visits about this many entries of the routing.
MIN_SWEEPS, MAX_SWEEPS, ENTRIES_A_STEP = 24, 200, 10**7
TOLERANCE = 0.01
# A flow that scores over this gets its full size, not the lasso's shrunken one.
CLEAR_DEVIATIONS = 4


class Network(NamedTuple):
    """R by columns, as in `sweep_lasso`, and the lasso's threshold in standard deviations."""

    starts: Array
    links: Array
    shares: Array
    direct: bool  # R is diagonal
    sparsity: float


class Scratch(NamedTuple):
    left: Array  # (links,): the residual less the flows' sizes, which is also a result
    deviations: Array  # (flows,): of each flow's pull
    thresholds: Array  # (flows,)
    full_sizes: Array  # (flows,)
    active: Array  # (flows,), int32: see `sweep_step`


def make_scratch(like: Array, links: int, flows: int, *teams: int) -> Scratch:
    """For one team or, with an axis in front, for several."""
    xp, lengths = namespace(like), (links, flows, flows, flows)
    reals = [xp.empty((*teams, length), like.dtype) for length in lengths]
    return Scratch._make([*reals, xp.empty((*teams, flows), xp.int32)])


def blame_step(
    residual: Array, weights: Array, network: Network, sizes: Array, scores: Array, scratch: Scratch
) -> None:
    """Fill `scores`, and update `sizes`, from which the lasso starts."""
    real, sparsity, left = residual.dtype.type, network.sparsity, scratch.left
    zero, deviations, thresholds = real(0), scratch.deviations, scratch.thresholds
    peak = zero
    wait()
    for flow in mine(len(sizes)):
        curvature, pull = _read_flow(flow, residual, weights, network)
        deviations[flow] = math.sqrt(curvature)
        scores[flow] = abs(pull) / deviations[flow] if curvature > zero else zero
        peak = max(peak, scores[flow])
        if network.direct:
            sizes[flow] = pull / curvature if scores[flow] > sparsity else zero
            left[flow] = residual[flow] - network.shares[flow] * sizes[flow]
    level = max(real(PEAK_SHARE) * team_max(peak, left), sparsity)
    if network.direct:
        return

    for flow in mine(len(sizes)):
        thresholds[flow] = level * deviations[flow]
    sweeps = min(max(ENTRIES_A_STEP // max(len(network.shares), 1), MIN_SWEEPS), MAX_SWEEPS)
    _descend(residual, weights, network, sizes, scratch, sweeps)

    peak = zero
    for flow in mine(len(sizes)):
        curvature, pull = _read_flow(flow, left, weights, network)
        score = abs(pull + curvature * sizes[flow]) / deviations[flow] if curvature > zero else zero
        # Beside a large anomaly the threshold is high, and every flow near it would read as high.
        scores[flow] = score - level + sparsity if score > level else score * (sparsity / level)
        peak = max(peak, scores[flow])
        clear = scores[flow] > real(CLEAR_DEVIATIONS)
        scratch.full_sizes[flow] = sizes[flow] if clear else zero
        thresholds[flow] = zero if clear else real(math.inf)
    if team_max(peak, left) > real(CLEAR_DEVIATIONS):
        _descend(residual, weights, network, scratch.full_sizes, scratch, 1)
        for flow in mine(len(sizes)):
            if scores[flow] > real(CLEAR_DEVIATIONS):
                sizes[flow] = scratch.full_sizes[flow]
        _descend(residual, weights, network, sizes, scratch, 0)


def _read_flow(flow: int, residual: Array, weights: Array, network: Network) -> tuple[float, float]:
    """r' W r and r' W e, for the flow's route r."""
    curvature = pull = residual.dtype.type(0)
    # Unsigned, because Numba tests every signed index for counting from the end.
    for entry in range(uint64(network.starts[flow]), uint64(network.starts[flow + 1])):
        link, share = uint64(network.links[entry]), network.shares[entry]
        curvature += weights[link] * share * share
        pull += weights[link] * share * residual[link]
    return curvature, pull


def _descend(
    residual: Array, weights: Array, network: Network, sizes: Array, scratch: Scratch, sweeps: int
) -> None:
    """Work out `left` for `sizes`, and sweep."""
    real, left = residual.dtype.type, scratch.left
    starts, links, shares = network.starts, network.links, network.shares
    wait()
    for link in mine(len(left)):
        left[link] = residual[link]
    # Flows share links, so the few that have a size take turns.
    settled = 0
    while settled < len(sizes):
        flow = settled + worker()
        mover = first_with(flow < len(sizes) and sizes[flow] != real(0))
        if mover == worker():
            for entry in range(starts[flow], starts[flow + 1]):
                left[links[entry]] -= shares[entry] * sizes[flow]
        settled += min(mover + 1, team_size())
    wait()
    thresholds, active, tolerance = scratch.thresholds, scratch.active, real(TOLERANCE)
    sweep_step(left, weights, sizes, thresholds, active, starts, links, shares, sweeps, tolerance)
