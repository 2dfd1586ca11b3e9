"""The variance of each flow at each step, learned from the residuals."""

from dataclasses import dataclass, replace

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_device, to_host
from gpuad.core.folding import Folding
from gpuad.core.routing import Routing
from gpuad.core.windows import flank_sum

# Each factor is pulled towards its start, as if by this many ordinary cells.
FLOW_PRIOR_CELLS = 5
STEP_PRIOR_CELLS = 20
LOCAL_PRIOR_CELLS = 5
# The phase and the cycle are updated together, so a full step would overshoot.
STEP_RATE = 0.7
# Reach and weight of the windows that tell whether a flow is restless at the moment.
NEAR_WINDOW, FAR_WINDOW = (1, 2.0), (12, 0.2)
# The share of a link's variance that belongs to no flow.
ROUTED_LINK_SHARE = 0.04
DIRECT_LINK_SHARE = 1e-4


@dataclass(frozen=True)
class Noise:
    """A flow's variance is `by_flow * by_step * local`; a link's own is `by_link * by_step`."""

    by_flow: Array  # (flows,)
    by_step: Array  # (T, 1)
    local: Array | float  # (T, flows)
    by_link: Array  # (links,)
    start: Array  # the first `by_flow`

    @classmethod
    def guess(cls, link_spread: Array, by_step: Array, routing: Routing) -> "Noise":
        """Give each flow an equal share of the quietest link that it crosses."""
        variances = link_spread**2
        if routing.direct:
            return cls(variances, by_step, 1.0, DIRECT_LINK_SHARE * variances, variances)
        entries = routing.squared.matrix.tocoo()
        shares = to_host(variances) / np.maximum(np.diff(routing.matrix.indptr), 1)
        least = np.full(routing.flows, np.inf)
        np.minimum.at(least, entries.col, shares[entries.row] / entries.data)
        by_flow = np.where(np.isfinite(least), least, 1).astype(variances.dtype)
        by_flow = to_device(by_flow, routing.device)
        return cls(by_flow, by_step, 1.0, ROUTED_LINK_SHARE * variances, by_flow)

    @property
    def usual(self) -> Array:
        """(T, flows), without the local factor."""
        return self.by_flow * self.by_step


def learn_flows(noise: Noise, seen: Array, expected: Array, reach: int) -> Noise:
    """One multiplicative likelihood step for each flow. `seen` and `expected` are a `Verdict`'s.

    Residuals that were smoothed over `reach` steps count as fewer cells.
    """
    prior = FLOW_PRIOR_CELLS * max(1, reach)
    total = noise.by_flow * seen.sum(axis=0) + prior * noise.start
    return replace(noise, by_flow=total / (expected.sum(axis=0) + prior))


def learn_steps(noise: Noise, seen: Array, expected: Array, folding: Folding) -> Noise:
    """The same for a factor per phase and a factor per cycle, which all flows share."""
    seen, expected = folding.fold(seen.sum(axis=1)), folding.fold(expected.sum(axis=1))
    seen = seen * (expected.sum() + 1) / (seen.sum() + 1)
    by_phase, by_cycle = (
        (seen.sum(axis=axis) + STEP_PRIOR_CELLS) / (expected.sum(axis=axis) + STEP_PRIOR_CELLS)
        for axis in (0, 1)
    )
    factor = folding.unfold(by_cycle[:, None] * by_phase)
    return replace(noise, by_step=noise.by_step * factor[:, None] ** STEP_RATE)


def learn_local(noise: Noise, seen: Array, expected: Array, reach: int) -> Noise:
    """The same for each cell, from the flow's nearby steps that its own anomaly cannot touch."""

    def nearby(cells: Array) -> Array:
        if reach:
            return flank_sum(cells, FAR_WINDOW[0] * reach, gap=2 * reach + 2) / (2 * reach)
        return sum(weight * flank_sum(cells, far) for far, weight in (NEAR_WINDOW, FAR_WINDOW))

    local = nearby(seen * noise.local) + LOCAL_PRIOR_CELLS
    return replace(noise, local=local / (nearby(expected) + LOCAL_PRIOR_CELLS))
