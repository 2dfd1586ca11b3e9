"""The nodes and edges behind a routing matrix, from a topology or from the names."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd
from scipy import sparse

from gpuad.core.labels import Labels
from gpuad.core.names import Ends, ends_in_names

# The names are believed if this share of the flows then runs unbroken from one node to another.
MIN_WHOLE_SHARE = 0.9
SHARE_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class LinkGraph:
    """Directed edges between numbered nodes. An edge may have two counters, or none."""

    sources: np.ndarray  # (edges,)
    targets: np.ndarray  # (edges,)
    weights: np.ndarray | None  # (edges,), if they are known
    edge_of: np.ndarray  # (links,): the edge that each column measures; -1 for an access link
    pairs: np.ndarray  # (flows, 2): origin and destination; -1 where unknown

    @cached_property
    def nodes(self) -> int:
        return int(max(self.sources.max(), self.targets.max())) + 1

    @cached_property
    def incidence(self) -> sparse.csc_array:
        """(nodes, edges): times the edges' loads, it gives each node's inflow less its outflow."""
        edges = np.arange(len(self.sources))
        cells = np.append(self.targets, self.sources), np.append(edges, edges)
        return sparse.csc_array((np.repeat([1.0, -1.0], len(edges)), cells))

    @cached_property
    def counters(self) -> sparse.csr_array:
        """(links, edges): 1 where a column of the loads measures an edge."""
        links = np.flatnonzero(self.edge_of >= 0)
        shape = len(self.edge_of), len(self.sources)
        return sparse.csr_array((np.ones(len(links)), (links, self.edge_of[links])), shape=shape)

    def on_edges(self, matrix: sparse.sparray) -> sparse.csr_array:
        """A routing (links, flows) as (edges, flows), with nothing on the unmeasured edges."""
        means = sparse.diags_array(1 / np.maximum(self.counters.sum(axis=0), 1))
        return sparse.csr_array(means @ self.counters.T @ matrix)

    def edges_of(self, links: np.ndarray) -> np.ndarray:
        """(edges,): True for those that these links measure."""
        return np.bincount(self.edge_of[links] + 1, minlength=len(self.sources) + 1)[1:] > 0

    def sum_by_edge(self, values: np.ndarray) -> np.ndarray:
        """(edges,): of the `values` (links,) of each one's counters."""
        return np.bincount(self.edge_of + 1, values, len(self.sources) + 1)[1:]

    def both_ways(self, edges: np.ndarray) -> np.ndarray:
        """(edges,): these, and those that run the other way between the same nodes."""
        forward, back = (
            a * self.nodes + b
            for a, b in ((self.sources, self.targets), (self.targets, self.sources))
        )
        return np.asarray(edges | (back[:, None] == forward[edges]).any(axis=1))


class Wiring(NamedTuple):
    """What a topology makes of the loads' columns."""

    routing: pd.DataFrame  # (links, flows)
    graph: LinkGraph


class TopologySource(Protocol):
    """A topology that has been read."""

    def wire(self, names: Iterable[Hashable] | None) -> Wiring:
        """For the columns of these names, or for all its links."""


def recover_graph(matrix: sparse.csr_array, labels: Labels) -> LinkGraph | None:
    """From the links' names or else those of the one-hop flows, if the routing bears them out."""
    flow_ends = ends_in_names(labels.flows.tolist())
    named = ends_in_names(labels.links.tolist())
    named = {
        link: ends for link, ends in named.items() if not _is_access(link, ends, matrix, flow_ends)
    }
    return _check(named, matrix) or _check(_ends_by_flows(matrix, flow_ends), matrix)


def _is_access(
    link: int, ends: tuple[object, object], matrix: sparse.csr_array, flows: Ends
) -> bool:
    """Whether its flows start where it ends, or end where it starts."""
    crossing = matrix.indices[matrix.indptr[link] : matrix.indptr[link + 1]]
    first = flows.get(int(crossing[0])) if len(crossing) else None
    return first is not None and (first[0] == ends[1] or first[1] == ends[0])


def _ends_by_flows(matrix: sparse.csr_array, flows: Ends) -> Ends:
    paths = matrix.tocsc()
    one_hop = np.flatnonzero(np.diff(paths.indptr) == 1).tolist()
    return {
        int(paths.indices[paths.indptr[flow]]): flows[flow] for flow in one_hop if flow in flows
    }


def _check(ends: Ends, matrix: sparse.csr_array) -> LinkGraph | None:
    if not ends:
        return None
    edge_of = np.full(matrix.shape[0], -1)
    edges: list[tuple[Hashable, Hashable]] = []
    between: dict[tuple[Hashable, Hashable], list[int]] = {}
    for link, pair in sorted(ends.items()):
        between.setdefault(pair, []).append(link)
    for pair, links in between.items():
        # Parallel links divide a flow, and the two counters of one link each see all of it.
        twins = len(links) > 1 and matrix[links].sum(axis=0).max() > 1 + SHARE_TOLERANCE
        edge_of[links] = len(edges) + np.arange(len(links)) * (not twins)
        edges += [pair] * (1 if twins else len(links))
    sources, targets = pd.factorize(np.array(edges, dtype=object).ravel())[0].reshape(-1, 2).T
    graph = LinkGraph(sources, targets, None, edge_of, np.full((matrix.shape[1], 2), -1))

    balance = (graph.incidence @ graph.on_edges(matrix)).tocoo()
    for end, sign in enumerate((-1, 1)):
        whole = np.abs(balance.data - sign) < SHARE_TOLERANCE
        graph.pairs[balance.col[whole], end] = balance.row[whole]
    turnover = np.bincount(balance.col, np.abs(balance.data), matrix.shape[1])
    whole = (graph.pairs >= 0).all(axis=1) & (turnover < 2 + 4 * SHARE_TOLERANCE)
    graph.pairs[~whole] = -1
    inner = np.count_nonzero(matrix[edge_of >= 0].sum(axis=0))
    return graph if inner and whole.sum() >= MIN_WHOLE_SHARE * inner else None
