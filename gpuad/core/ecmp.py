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
    distances = shortest_distances(sources, targets, weights, node_count)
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


def shortest_distances(
    sources: np.ndarray, targets: np.ndarray, weights: np.ndarray, node_count: int
) -> np.ndarray:
    """(from, to), and infinite where there is no path."""
    cheapest = np.full((node_count, node_count), np.inf)
    np.minimum.at(cheapest, (sources, targets), weights)
    return dijkstra(sparse.csr_matrix(np.where(np.isinf(cheapest), 0, cheapest)))


def shares_between(
    sources: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    distances: np.ndarray,
    pairs: np.ndarray,
) -> sparse.coo_array:
    """`ecmp_shares` for a few (origin, destination) `pairs`, which all take each hop together."""
    flows, (at, goals) = np.arange(len(pairs)), pairs.T
    nodes = len(distances)
    held: np.ndarray = np.ones(len(pairs))
    by_source, degrees = np.argsort(sources, kind="stable"), np.bincount(sources, minlength=nodes)
    hops = [(held[:0], flows[:0], flows[:0])]
    while len(flows):
        # Each link that leaves the node at which a part of a flow is.
        row = np.repeat(np.arange(len(at)), degrees[at])
        offsets = np.cumsum(degrees)[at] - np.cumsum(degrees[at])
        link = by_source[offsets[row] + np.arange(len(row))]
        goal = goals[flows[row]]
        before, after = distances[sources[link], goal], distances[targets[link], goal]
        used = _is_shortest(before, after, weights[link])
        row, link = row[used], link[used]
        parts = held[row] / np.bincount(row)[row]
        hops.append((parts, link, flows[row]))
        places, arrival = np.unique(flows[row] * nodes + targets[link], return_inverse=True)
        (flows, at), held = np.divmod(places, nodes), np.bincount(arrival, parts)
    shares, *cells = map(np.concatenate, zip(*hops, strict=True))
    return sparse.coo_array((shares, tuple(cells)), shape=(len(sources), len(pairs)))


def _is_shortest(before: np.ndarray, after: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Whether links lie on a shortest path, by the distance left `before` and `after` them."""
    tied = after + weights <= before * (1 + TIE_TOLERANCE)
    return np.asarray(tied & (after < before) & (before < np.inf))


def _shares_towards(
    remaining: np.ndarray, sources: np.ndarray, targets: np.ndarray, weights: np.ndarray
) -> sparse.csc_array:
    """Links x origins, for the destination that each node is `remaining` away from."""
    nodes = len(remaining)
    used = np.flatnonzero(_is_shortest(remaining[sources], remaining[targets], weights))
    split = 1 / np.bincount(sources[used], minlength=nodes)[sources[used]]
    hop = sparse.csc_array((split, (targets[used], sources[used])), shape=(nodes, nodes))
    # Sum the powers of `hop` by doubling. They reach zero, as each hop gets nearer.
    visits = sparse.csc_array(sparse.identity(nodes))
    while hop.nnz:
        visits = visits + hop @ visits
        hop = hop @ hop
    leaving = sparse.csc_array((split, (used, sources[used])), shape=(len(sources), nodes))
    return leaving @ visits
