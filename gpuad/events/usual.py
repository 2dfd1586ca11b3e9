"""What hidden flows usually carry, as far as the links' loads tell."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.routing import Routing

ROUNDS = 30
CELLS_AT_A_TIME = 2**20


def estimate_flows(loads: Array, known: Array, routing: Routing) -> Array:
    """(T, flows): the most even flows that add up to the `known` `loads` (T, links).

    This is the EM iteration for Poisson flows (Vardi 1996), from equal ones. The total is close,
    and a single flow may be off several times over.
    """
    xp = namespace(loads)
    loads, weights = xp.where(known, xp.maximum(loads, 0), 0), known.astype(loads.dtype)
    gains = divide_or_zero(1, routing.to_flows(weights))
    flows = xp.ones_like(gains)
    for _ in range(ROUNDS):
        flows = flows * gains * routing.to_flows(divide_or_zero(loads, routing.to_links(flows)))
    return flows


def flows_at(loads: np.ndarray, steps: Sequence[int], routing: Routing) -> Iterator[np.ndarray]:
    """What all flows carry at each of these `steps` of the `loads` (T, links), which may be NaN."""
    lot = CELLS_AT_A_TIME // routing.flows + 1
    for first in range(0, len(steps), lot):
        rows = loads[steps[first : first + lot]]
        known = ~np.isnan(rows)
        yield from (
            np.where(known, rows, 0) if routing.direct else estimate_flows(rows, known, routing)
        )
