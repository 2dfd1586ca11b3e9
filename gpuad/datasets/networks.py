"""Random topologies with shortest-path routing."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import Delaunay

from gpuad.core.errors import InputError

MAX_GRAPH_DRAWS = 100_000


def random_links(nodes: int, links: int, rng: np.random.Generator) -> np.ndarray:
    """Directed links (links, 2) of a uniformly random connected graph, each in both directions."""
    pairs = np.column_stack(np.triu_indices(nodes, 1))
    if links % 2 or not nodes - 1 <= links // 2 <= len(pairs):
        raise InputError(f"links must be even, from {2 * nodes - 2} to {2 * len(pairs)}.")
    for _ in range(MAX_GRAPH_DRAWS):
        edges = pairs[rng.choice(len(pairs), links // 2, replace=False)]
        graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(nodes, nodes))
        if csgraph.connected_components(graph, directed=False, return_labels=False) == 1:
            return np.concatenate([edges, edges[:, ::-1]])
    raise InputError(f"{links} links hardly ever connect {nodes} nodes. Ask for more links.")


def delaunay_links(nodes: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Directed links (links, 2) that triangulate random points in a square, and their lengths."""
    points = rng.random((nodes, 2))
    starts, neighbours = Delaunay(points).vertex_neighbor_vertices
    links = np.column_stack([np.repeat(np.arange(nodes), np.diff(starts)), neighbours])
    return links, np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1)


def all_pairs(nodes: int) -> np.ndarray:
    """Every (source, destination) of two different nodes, source-major: (flows, 2)."""
    return np.argwhere(~np.eye(nodes, dtype=bool))


def shortest_path_routing(
    links: np.ndarray, pairs: np.ndarray, lengths: np.ndarray | None = None
) -> sparse.csr_array:
    """The 0/1 routing (links, flows) of one shortest path a pair; by default, the fewest hops."""
    shape = (int(links.max()) + 1,) * 2
    lengths = np.ones(len(links)) if lengths is None else lengths
    graph = sparse.csr_array((lengths, tuple(links.T)), shape=shape)
    link_between = sparse.csr_array((np.arange(len(links)), tuple(links.T)), shape=shape)
    _, previous = csgraph.dijkstra(graph, return_predecessors=True)

    # All flows walk back from their destinations together, a hop at a time.
    flows, (sources, at) = np.arange(len(pairs)), pairs.T
    rows, columns = [], []
    while len(flows):
        before = previous[sources, at]
        rows.append(link_between[before, at])
        columns.append(flows)
        walking = before != sources
        flows, sources, at = flows[walking], sources[walking], before[walking]
    cells = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.ones(len(cells[0])), cells), shape=(len(links), len(pairs)))
