"""A network on the host: its normal traffic, its noise, and its paths when links fail."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gpuad.core.labels import Labels
from gpuad.core.linkgraph import LinkGraph, recover_graph
from gpuad.methods.auto.faults.detours import Detour, Detours

MAX_NEIGHBOURS = 48
MAX_DENSE_ENTRIES = 2**16
PARTS_MOVED = np.linspace(0.1, 1, 10)
# With no graph, more dead links than two fibres have are taken for a node's.
MAX_LINKS_DOWN = 4


@dataclass(frozen=True)
class Network:
    """Sizes are in the flows' unit. The covariance S is as in `covariance`."""

    matrix: sparse.csc_array  # (links, flows)
    levels: np.ndarray  # (flows,): estimated
    variances: np.ndarray  # (flows,)
    own: np.ndarray  # (links,)
    common: np.ndarray  # (links,)
    labels: Labels
    topology: LinkGraph | None
    # The same few links are suspected again and again.
    _partial: dict[tuple[int, ...], list[Detour]] = field(default_factory=dict, init=False)

    @cached_property
    def by_link(self) -> sparse.csr_array:
        return self.matrix.tocsr()

    @cached_property
    def noise(self) -> np.ndarray:
        """(links,): standard deviations."""
        return np.sqrt(self.by_link.power(2) @ self.variances + self.own + self.common**2)

    @cached_property
    def graph(self) -> LinkGraph | None:
        return self.topology or recover_graph(self.by_link, self.labels)

    def rows(self, links: np.ndarray) -> Any:
        """The routing of these links. A small one is dense, which spares SciPy's checks."""
        return (self.by_link if sparse.issparse(self._columns) else self._columns)[links]

    @cached_property
    def _columns(self) -> Any:
        small = np.prod(self.matrix.shape) <= MAX_DENSE_ENTRIES
        return self.matrix.toarray() if small else self.matrix

    def covariance(self, links: np.ndarray) -> np.ndarray:
        """S among these links."""
        rows, common = self.rows(links), self.common[links]
        shared = dense((rows * self.variances) @ rows.T)
        return shared + np.diag(self.own[links]) + np.outer(common, common)

    def neighbours(self, link: int) -> np.ndarray:
        """The other links that share the most of their noise with this one."""
        shared = self.matrix @ (dense(self.rows(np.array([link])))[0] * self.variances)
        others = np.argsort(-shared / self.noise, kind="stable")[:MAX_NEIGHBOURS]
        return others[others != link]

    def fibre(self, link: int) -> np.ndarray:
        """The links that measure its edge, either way; none if that edge is not known."""
        if self.graph is None:
            return np.zeros(0, int)
        edges = self.graph.both_ways(self.graph.edges_of(np.array([link])))
        return np.flatnonzero(self.graph.counters @ edges)

    def silences_a_node(self, links: np.ndarray, busy: np.ndarray) -> bool:
        """Whether these are all the `busy` links of a node, and more than one fibre."""
        if (graph := self.graph) is None:
            return len(links) > MAX_LINKS_DOWN
        dead, ends = graph.edges_of(links), np.stack([graph.sources, graph.targets])
        nodes, alive = np.unique(ends[:, dead]), ends[:, ~dead & (graph.sum_by_edge(busy) > 0)]
        return len(nodes) > 2 and not np.isin(nodes, alive).all()

    def loss(self, links: np.ndarray) -> Detour:
        """All that crossed these links is lost."""
        flows = np.flatnonzero(self.rows(links).sum(axis=0))
        return Detour(flows, -self._columns[:, flows], np.full(len(flows), np.inf))

    def detour(self, links: np.ndarray) -> Detour | None:
        """All that crossed these links takes its next best path, if that can be known."""
        if self.graph is None or not (edges := self.graph.edges_of(links)).any():
            return None
        return self._detours.around(edges)

    def partial_detours(self, links: np.ndarray) -> list[Detour]:
        """Ever more of it does: as a weight rises, flows with short detours leave first."""
        if (key := tuple(links.tolist())) not in self._partial:
            self._partial[key] = self._split_detour(links)
        return self._partial[key]

    def _split_detour(self, links: np.ndarray) -> list[Detour]:
        flows, change, extra = self.detour(links) or self.loss(links)
        order = np.argsort(extra, kind="stable")[: np.isfinite(extra).sum()]
        moved_load = np.cumsum((-change[links].sum(axis=0) * self.levels[flows])[order])
        if len(order) == 0:
            return []
        reached = np.searchsorted(moved_load, moved_load[-1] * PARTS_MOVED).clip(max=len(order) - 1)
        counts = np.searchsorted(extra[order], extra[order[reached]] * (1 + 1e-9) + 1e-9)
        parts = (np.sort(order[:count]) for count in np.unique(counts))
        return [Detour(flows[part], change[:, part], extra[part]) for part in parts]

    def change_of(self, detour: Detour | None) -> sparse.csc_array:
        """(links, flows): what the routing gains."""
        if detour is None:
            return self._no_change
        cells = sparse.csc_array(detour.change)  # Its flows are in order.
        counts = np.zeros(self.matrix.shape[1] + 1, int)
        counts[detour.flows + 1] = np.diff(cells.indptr)
        return sparse.csc_array((cells.data, cells.indices, counts.cumsum()), self.matrix.shape)

    @cached_property
    def _no_change(self) -> sparse.csc_array:
        return sparse.csc_array(self.matrix.shape)

    @cached_property
    def _detours(self) -> Detours:
        assert self.graph is not None
        return Detours(self.graph, self._columns)


def dense(matrix: Any) -> np.ndarray:
    """Of a dense or a sparse one."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)
