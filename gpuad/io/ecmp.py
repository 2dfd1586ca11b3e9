"""Shortest-path routing that divides traffic equally at each hop, as OSPF and IS-IS do."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gpuad.core.errors import InputError

MAX_ENTRIES = 50_000_000
# Forgives the rounding of 0.1 + 0.2, yet tells apart sums of 24-bit metrics that differ by one.
TIE_TOLERANCE = 1e-12


def ecmp_shares(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, node_count: int
) -> tuple[sparse.csc_array, np.ndarray]:
    """Each flow's share on each link, and each flow's (origin, destination), origin-major.

    Links are given by node numbers and positive weights. A flow is a pair of distinct nodes with
    a path from the first to the second.
    """
    cheapest = np.full((node_count, node_count), np.inf)
    np.minimum.at(cheapest, (sources, targets), weights)
    distances = dijkstra(sparse.csr_matrix(np.where(np.isinf(cheapest), 0, cheapest)))
    blocks, entries = [], 0
    for remaining in distances.T:
        blocks.append(_shares_towards(remaining, sources, targets, weights))
        entries += blocks[-1].nnz
        if entries > MAX_ENTRIES:
            raise InputError(
                f"topology: its routing has more than {MAX_ENTRIES:,} entries. Keep only the core "
                "routers, or merge the routers of each site."
            )
    pairs = np.argwhere(np.isfinite(distances) & (distances > 0))
    shares = sparse.csc_array(sparse.hstack(blocks, format="csc"))
    return shares[:, pairs[:, 1] * node_count + pairs[:, 0]], pairs


def _shares_towards(
    remaining: np.ndarray, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> sparse.csc_array:
    """Links x origins, for the destination that each node is `remaining` away from."""
    nodes = len(remaining)
    before, after = remaining[sources], remaining[targets]
    shortest = np.isclose(after + weights, before, rtol=TIE_TOLERANCE, atol=0)
    used = np.flatnonzero(shortest & (after < before))
    split = 1 / np.bincount(sources[used], minlength=nodes)[sources[used]]
    hop = sparse.csc_array((split, (targets[used], sources[used])), shape=(nodes, nodes))
    # Sum the powers of `hop` by doubling. They reach zero, as each hop gets nearer.
    visits = sparse.csc_array(sparse.identity(nodes))
    while hop.nnz:
        visits = visits + hop @ visits
        hop = hop @ hop
    leaving = sparse.csc_array((split, (used, sources[used])), shape=(len(sources), nodes))
    return leaving @ visits
