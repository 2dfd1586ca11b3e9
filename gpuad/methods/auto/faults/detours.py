"""The paths that flows take when edges fail."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from gpuad.core.ecmp import shares_between, shortest_distances
from gpuad.core.linkgraph import LinkGraph

# An unused edge should make a path longer by about this share of a typical weight.
MARGIN = 0.1  # fitted
# How far the logarithm of a weight is thought to stray from the others'.
WEIGHT_SPREAD = 1.0
ITERATIONS = 60
LEARNING_RATE = 0.1


class Detour(NamedTuple):
    """What becomes of the flows that crossed the failed edges."""

    flows: np.ndarray
    change: Any  # (links, those flows), dense or sparse: the new shares less the old
    extra: np.ndarray  # (those flows,): how much longer each path gets


class Detours:
    """Of one network, whose weights are guessed from its routing unless they are known."""

    def __init__(self, graph: LinkGraph, matrix: Any) -> None:
        """The changes are dense or sparse as the routing `matrix` is."""
        self._graph, self._matrix = graph, matrix

    def around(self, edges: np.ndarray) -> Detour:
        """For the failed `edges` (booleans). A flow that is left with no path is lost."""
        graph, crossing = self._graph, (self._graph.counters @ edges) @ self._matrix > 0
        flows = np.flatnonzero(crossing & (graph.pairs[:, 0] >= 0))
        left = graph.sources, graph.targets, np.where(edges, np.inf, self._weights)
        distances, pairs = shortest_distances(*left, graph.nodes), graph.pairs[flows]
        shares, old = shares_between(*left, distances, pairs), self._matrix[:, flows]
        extra = distances[*pairs.T] - self._distances[*pairs.T]
        # Whatever still arrives crosses the same access links.
        leaves = (graph.edge_of >= 0)[:, None] | np.isinf(extra)
        if not sparse.issparse(old):
            return Detour(flows, graph.counters @ shares.toarray() - old * leaves, extra)
        change = sparse.csc_array(graph.counters @ shares - old * leaves)
        change.eliminate_zeros()
        return Detour(flows, change, extra)

    @cached_property
    def _weights(self) -> np.ndarray:
        known = self._graph.weights
        return (
            guess_weights(self._graph, sparse.csc_array(self._matrix)) if known is None else known
        )

    @cached_property
    def _distances(self) -> np.ndarray:
        graph = self._graph
        return shortest_distances(graph.sources, graph.targets, self._weights, graph.nodes)


def guess_weights(graph: LinkGraph, matrix: sparse.csc_array) -> np.ndarray:
    """(edges,): weights, the same both ways, under which the routing's paths are the shortest.

    With c(a, t) the length of the path from a to t, the slack of an edge a>b on the way to t is
    weight + c(b, t) - c(a, t). It should be 0 if that path uses the edge, and else positive.
    Hop counts are taken if they fit, and otherwise a logistic loss is minimised by Adam.
    """
    known = np.flatnonzero(graph.pairs[:, 0] >= 0)
    shares, (origins, goals) = graph.on_edges(matrix[:, known]).tocoo(), graph.pairs[known].T
    nodes, sources, targets = graph.nodes, graph.sources, graph.targets
    paths, hops_of, incidence = shares.tocsr(), shares.T.tocsr(), graph.incidence.tocsr()
    has_path = np.eye(nodes, dtype=bool)
    has_path[origins, goals] = True
    tested, used = has_path[sources] & has_path[targets], np.zeros((len(sources), nodes), bool)
    used[shares.row, goals[shares.col]] = True

    def slacks(weights: np.ndarray) -> np.ndarray:
        lengths = np.zeros((nodes, nodes))
        lengths[origins, goals] = hops_of @ weights
        return weights[:, None] + lengths[targets] - lengths[sources]

    hops = slacks(np.ones(len(sources)))
    if np.all(np.where(used, np.abs(hops) < MARGIN, hops > -MARGIN) | ~tested):
        return np.ones(len(sources))
    ends = np.minimum(sources, targets) * nodes + np.maximum(sources, targets)
    fibre = np.unique(ends, return_inverse=True)[1]
    logs, mean, square = np.zeros((3, fibre.max() + 1))
    for done in range(1, ITERATIONS + 1):
        weights = np.exp(logs)[fibre]
        scaled = slacks(weights) / MARGIN
        slopes = np.where(used, np.tanh(scaled), -special.expit(-scaled)) * tested / MARGIN
        by_edge = slopes.sum(axis=1) + paths @ (incidence @ slopes)[origins, goals]
        gradient = np.bincount(fibre, by_edge * weights) + logs / WEIGHT_SPREAD**2
        gradient -= gradient.mean()
        mean, square = 0.7 * mean + 0.3 * gradient, 0.9 * square + 0.1 * gradient**2
        logs -= LEARNING_RATE * mean / (np.sqrt(square / (1 - 0.9**done)) + 1e-9)
        logs -= logs.mean()
    return np.exp(logs)[fibre]
