"""What follows from flows being unable to fall below zero."""

from collections.abc import Callable

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.blocks import for_blocks
from gpuad.core.routing import Routing
from gpuad.core.sliding import flank_sum
from gpuad.core.statistics import spread
from gpuad.scoring.evidence import Evidence

SILENT_SHARE = 0.02
MIN_DEVIATIONS = 4
DROP_MARGIN = 1.5
NEARBY_REACHES = (1, 4)
NO_EVIDENCE = -1e3


def max_drop(expected: Array, loads: Array, routing: Routing) -> Callable[[slice], Array]:
    """For any steps, a generous bound on each flow, from the quietest link that it crosses.

    Without it, two surges can be explained as well by a third surge and an impossible fall.
    """
    xp = namespace(expected)
    # In a pause of a long surge, a flow falls by far more than it usually carries.
    for reach in NEARBY_REACHES:
        expected = xp.maximum(expected, flank_sum(loads, reach) / (2 * reach))
    # The fourth powers make a smooth minimum, which needs no kernel of its own.
    by_link = xp.maximum(expected, MIN_DEVIATIONS) ** -4.0

    def bound(steps: slice) -> Array:
        tightness = routing.squared.squared.to_flows(by_link[steps])
        return DROP_MARGIN / xp.sqrt(xp.sqrt(xp.maximum(tightness, 1e-36)))

    return bound


def silence_evidence(loads: Array, expected: Array, observed: Array, routing: Routing) -> Evidence:
    """Give the flows of a silent link that link's own evidence, and equal parts of its loss."""
    xp = namespace(loads)
    deviations = expected / spread(loads - expected, observed)
    silent = observed & (xp.abs(loads) < SILENT_SHARE * expected) & (deviations > MIN_DEVIATIONS)
    silent = silent.astype(loads.dtype)
    carried = routing.to_links(xp.ones((1, routing.flows), dtype=loads.dtype))
    ratios, losses = silent * deviations**2 / 2, silent * divide_or_zero(loads - expected, carried)
    log_ratio = xp.empty((len(loads), routing.flows), dtype=loads.dtype)
    size = xp.empty_like(log_ratio)

    def share_out(steps: slice) -> None:
        crossings = routing.pattern.to_flows(silent[steps])
        share = 1 / xp.maximum(crossings, 1)
        log_ratio[steps] = xp.where(
            crossings > 0, routing.pattern.to_flows(ratios[steps]) * share, NO_EVIDENCE
        )
        size[steps] = routing.pattern.to_flows(losses[steps]) * share

    for_blocks(share_out, size)
    return Evidence(log_ratio, size)
