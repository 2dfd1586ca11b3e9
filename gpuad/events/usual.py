"""What hidden flows usually carry, as far as the links' loads tell."""

from collections.abc import Iterator, Sequence

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.fusion import fuse
from gpuad.core.routing import Routing
from gpuad_kernels.routes import spread_loads

ROUNDS = 30
CELLS_AT_A_TIME = 2**20


def estimate_flows(loads: Array, known: Array, routing: Routing) -> Array:
    """(T, flows): the most even flows that add up to the `known` `loads` (T, links).

    This is the EM iteration for Poisson flows (Vardi 1996), from equal ones. The total is close,
    and a single flow may be off several times over.
    """
    return spread_loads(*_if_known(loads, known), routing.paths, routing.crossings, ROUNDS)


@fuse
def _if_known(loads: Array, known: Array) -> tuple[Array, Array]:
    return np.where(known, np.maximum(loads, 0), 0), known.astype(loads.dtype)


def flows_at(loads: np.ndarray, steps: Sequence[int], routing: Routing) -> Iterator[np.ndarray]:
    """What all flows carry at each of these `steps` of the `loads` (T, links), which may be NaN."""
    lot = CELLS_AT_A_TIME // routing.flows + 1
    for first in range(0, len(steps), lot):
        rows = loads[steps[first : first + lot]]
        known = ~np.isnan(rows)
        yield from (
            np.where(known, rows, 0) if routing.direct else estimate_flows(rows, known, routing)
        )
