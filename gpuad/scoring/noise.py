"""The variance of each flow at each step, learned from the residuals."""

from dataclasses import dataclass, replace

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_device, to_host
from gpuad.core.folding import Folding
from gpuad.core.routing import Routing

# Each factor is pulled towards its start, as if by this many ordinary cells.
FLOW_PRIOR_CELLS = 5
STEP_PRIOR_CELLS = 20
# The phase and the cycle are updated together, so a full step would overshoot.
STEP_RATE = 0.7
# The share of a link's variance that belongs to no flow.
ROUTED_LINK_SHARE = 0.04
DIRECT_LINK_SHARE = 1e-4


@dataclass(frozen=True)
class Noise:
    """A flow's variance is `by_flow * by_step`; a link's own is `by_link * by_step`."""

    by_flow: Array  # (flows,)
    by_step: Array  # (T, 1)
    by_link: Array  # (links,)
    start: Array  # the first `by_flow`

    @classmethod
    def guess(cls, link_spread: Array, by_step: Array, routing: Routing) -> "Noise":
        """Give each flow an equal share of the quietest link that it crosses."""
        variances = link_spread**2
        if routing.direct:
            return cls(variances, by_step, DIRECT_LINK_SHARE * variances, variances)
        entries = routing.squared.matrix.tocoo()
        shares = to_host(variances) / np.maximum(np.diff(routing.matrix.indptr), 1)
        least = np.full(routing.flows, np.inf)
        np.minimum.at(least, entries.col, shares[entries.row] / entries.data)
        by_flow = np.where(np.isfinite(least), least, 1).astype(variances.dtype)
        by_flow = to_device(by_flow, routing.device)
        return cls(by_flow, by_step, ROUTED_LINK_SHARE * variances, by_flow)


def learn_flows(noise: Noise, sums: Array, reach: int) -> Noise:
    """One multiplicative likelihood step for each flow.

    `sums` (2, flows) are those of a `Verdict`'s seen and expected noise, over the steps.
    Residuals that were smoothed over `reach` steps count as fewer cells.
    """
    seen, expected = sums
    prior = FLOW_PRIOR_CELLS * max(1, reach)
    total = noise.by_flow * seen + prior * noise.start
    return replace(noise, by_flow=total / (expected + prior))


def learn_steps(noise: Noise, sums: Array, folding: Folding) -> Noise:
    """The same for a factor per phase and per cycle that all flows share, from sums (2, T)."""
    seen, expected = folding.fold(sums[0]), folding.fold(sums[1])
    seen = seen * (expected.sum() + 1) / (seen.sum() + 1)
    by_phase, by_cycle = (
        (seen.sum(axis=axis) + STEP_PRIOR_CELLS) / (expected.sum(axis=axis) + STEP_PRIOR_CELLS)
        for axis in (0, 1)
    )
    factor = folding.unfold(by_cycle[:, None] * by_phase)
    return replace(noise, by_step=noise.by_step * factor[:, None] ** STEP_RATE)
