"""A network's directed links, the routing they imply, and their names in the loads."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from gpuad.core.ecmp import ecmp_shares
from gpuad.core.errors import InputError, listing
from gpuad.core.labels import NAMES_IN_A_MESSAGE, require_unique
from gpuad.core.linkgraph import LinkGraph, Wiring
from gpuad.core.names import split_side
from gpuad.io.files import with_notices
from gpuad.io.topology.formats import from_file
from gpuad.io.topology.graphs import from_graph
from gpuad.io.topology.network import Edge, Network

if TYPE_CHECKING:
    import networkx

MAX_NODES = 500
MAX_LINKS = 20_000
SEPARATORS = (*">-_:,;/|.→ ", "->", "-->", "=>", "--", "__", " to ", "_to_", "-to-")


@dataclass(frozen=True, eq=False)
class Topology:
    """Directed `links` by name, with source, target and weight; node `positions` as (x, y)."""

    links: pd.DataFrame
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)

    def routing(self, names: Iterable[Hashable] | None = None) -> pd.DataFrame:
        """The share of each flow "A>B" on each link, under per-hop ECMP, in sparse columns.

        With `names`, the loads' columns, the rows are those links, in that order and spelling.
        "A>B:out" and "A>B:in" are the counters at a link's two ends. "A:in" and "A:out" are a
        node's access links: all that enters the network there, and all that leaves it.
        """
        return self.wire(names).routing

    def wire(self, names: Iterable[Hashable] | None = None) -> Wiring:
        """`routing(names)`, and the graph behind it."""
        (labels, rows), nodes, count = self._match(names), self._nodes, len(self.links)
        sources, targets = (nodes.get_indexer(self.links[end]) for end in ("source", "target"))
        weights = self.links["weight"].to_numpy(float)
        shares, pairs = ecmp_shares(sources, targets, weights, len(nodes))
        notices = []
        if unmeasured := list(self.links.index.delete([row for row in rows if row < count])):
            notices.append(f"Links with no loads are left out: {listing(unmeasured)}.")
        if cut_off := len(nodes) * (len(nodes) - 1) - len(pairs):
            notices.append(f"{cut_off} pairs of nodes have no path, and so no flow.")
        if max(rows, default=0) >= count:
            access = sparse.eye_array(len(nodes), format="csc")
            shares = sparse.vstack([shares, *(access[:, end] for end in pairs.T)], format="csc")
        flows = [f"{source}>{target}" for source, target in nodes.to_numpy()[pairs]]
        frame = pd.DataFrame.sparse.from_spmatrix(shares[rows, :], index=labels, columns=flows)
        frame = frame.astype(pd.SparseDtype(float, 0.0))  # pandas 3 fills with NaN.
        frame.attrs = dict(self.links.attrs)
        edge_of = np.array([row if row < count else -1 for row in rows], int)
        graph = LinkGraph(sources, targets, weights, edge_of, pairs)
        return Wiring(with_notices(frame, notices), graph)

    def link_ends(self, names: Iterable[Hashable] | None = None) -> dict[str, tuple[str, str]]:
        """The source and target of each row of `routing(names)` that is no access link."""
        ends = list(zip(self.links["source"], self.links["target"], strict=True))
        rows = zip(*self._match(names), strict=True)
        return {label: ends[row] for label, row in rows if row < len(ends)}

    @property
    def _nodes(self) -> pd.Index:
        return pd.Index(sorted({*self.links["source"], *self.links["target"]}))

    def _match(self, names: Iterable[Hashable] | None) -> tuple[pd.Index, list[int]]:
        """Rows past the links stand for what enters at each node, then for what leaves."""
        if names is None:
            return self.links.index, list(range(len(self.links)))
        labels = pd.Index(list(names), name="link", tupleize_cols=False)
        require_unique(labels, "The loads' names")
        spellings, nodes = self._spellings(), self._nodes
        access = {_key(node): len(self.links) + place for place, node in enumerate(nodes)}
        counters: dict[tuple[int, str | None], Hashable] = {}
        unknown = []

        def links_called(text: str) -> list[int]:
            exact = text in self.links.index
            return [self.links.index.get_loc(text)] if exact else spellings.get(_key(text), [])

        for label in labels:
            text = ">".join(map(str, label)) if isinstance(label, tuple) else str(label)
            found, side = links_called(text), None
            if not found:
                text, side = split_side(text)
                found = links_called(text)
            if not found and side and _key(text) in access:
                found = [access[_key(text)] + len(nodes) * (side == "out")]
            if len(found) > 1:
                raise InputError(
                    f"topology: {label!r} in the loads could be any of the links "
                    f"{listing(self.links.index[found])}. Name the column after one of them."
                )
            if not found:
                unknown.append(label)
            elif (first := counters.setdefault((found[0], side), label)) != label:
                inner = found[0] < len(self.links)
                link = f"the link {self.links.index[found[0]]!r}" if inner else "one access link"
                raise InputError(
                    f"topology: {first!r} and {label!r} in the loads are both {link}. Keep one of "
                    "them, or end their names in :out and :in if they are its two ends."
                )
        if unknown:
            raise InputError(
                f"topology: no link matches these loads: {self._with_hints(unknown, spellings)}. "
                f"Name each column after its link, such as {self.links.index[0]!r}, or as "
                "source>target, or remove it."
            )
        return labels, [row for row, _ in counters]

    def _spellings(self) -> dict[str, list[int]]:
        """The links that each spelling could mean. A link's own name outranks joined ones."""
        own, joined = defaultdict(list), defaultdict(list)
        links = zip(self.links.index, self.links["source"], self.links["target"], strict=True)
        for row, (name, source, target) in enumerate(links):
            own[_key(name)].append(row)
            tails = {target, *(name.removeprefix(source + mark) for mark in ":>")}
            for key in {_key(source + mark + tail) for mark in SEPARATORS for tail in tails}:
                joined[key].append(row)
        return joined | own

    def _with_hints(self, unknown: list[Hashable], spellings: dict[str, list[int]]) -> str:
        described = [repr(label) for label in unknown]
        for place, label in enumerate(unknown[:NAMES_IN_A_MESSAGE]):
            for nearest in get_close_matches(_key(str(label)), spellings, n=1):
                described[place] += f" (nearest: {self.links.index[spellings[nearest][0]]!r})"
        return listing(described, NAMES_IN_A_MESSAGE)


def read_topology(
    source: "str | os.PathLike[str] | networkx.Graph", *, encoding: str | None = None
) -> Topology:
    """Read an edge list, GraphML, GML, SNDlib or TOTEM file, or take a networkx graph."""
    if isinstance(source, str | os.PathLike):
        network, where = from_file(Path(source), encoding), str(source)
    else:
        network, where = from_graph(source), "topology"
    edges = [edge for edge in network.edges if edge.source != edge.target]
    if loops := len(network.edges) - len(edges):
        network.notices.append(f"Ignored {loops} links from a node to itself.")
    if not edges:
        raise InputError(f"{where} has no links. It needs at least one between two nodes.")
    edges = _directed(_weighted(edges, network, where), network)
    nodes = {node for edge in edges for node in (edge.source, edge.target)}
    if len(nodes) > MAX_NODES or len(edges) > MAX_LINKS:
        raise InputError(
            f"{where} has {len(nodes):,} nodes and {len(edges):,} links; the limits are "
            f"{MAX_NODES} and {MAX_LINKS:,}. Keep only the core routers, or merge each site's."
        )
    index = pd.Index(_link_names(edges), name="link")
    require_unique(index, f"{where}: link names")
    links = pd.DataFrame([edge[:3] for edge in edges], index, ["source", "target", "weight"])
    links.attrs["notices"] = network.announced
    links = with_notices(links, network.notices)
    positions = {node: place for node, place in network.positions.items() if node in nodes}
    # Anonymised files put every node at (0, 0).
    return Topology(links, positions if len(set(positions.values())) > 1 else {})


def _weighted(edges: list[Edge], network: Network, where: str) -> list[Edge]:
    if all(edge.weight in (None, "") for edge in edges):
        network.notices.append(
            "The topology has no IGP weights, so routes follow hop counts and may not be the real "
            "ones. Give each link a `weight`."
        )
        return [edge._replace(weight=1.0) for edge in edges]
    weights = pd.to_numeric(pd.Series([str(edge.weight) for edge in edges]), errors="coerce")
    for edge, weight in zip(edges, weights, strict=True):
        if not 0 < weight < np.inf:
            found = "no weight" if edge.weight in (None, "") else f"the weight {edge.weight!r}"
            raise InputError(
                f"{where}: the link from {edge.source} to {edge.target} has {found}. Give every "
                "link a positive number."
            )
    return [e._replace(weight=float(weight)) for e, weight in zip(edges, weights, strict=True)]


def _directed(edges: list[Edge], network: Network) -> list[Edge]:
    pairs = {(edge.source, edge.target) for edge in edges}
    one_way = sorted(
        f"{source}>{target}" for source, target in pairs if (target, source) not in pairs
    )
    if network.directed is None and len(one_way) == len(pairs):
        network.notices.append("No link is listed in both directions, so each runs both ways.")
    elif network.directed is not False:
        if one_way:
            network.notices.append(f"Links with no reverse run one way: {listing(one_way)}.")
        return edges
    return [*edges, *(Edge(edge.target, edge.source, edge.weight) for edge in edges)]


def _link_names(edges: list[Edge]) -> list[str]:
    """Interface names that routers share gain the router; unnamed parallel links, a number."""
    given = Counter(edge.name for edge in edges)
    parallel = Counter(edge[:2] for edge in edges)
    seen: Counter[tuple[str, str]] = Counter()
    names = []
    for source, target, _, name in edges:
        seen[source, target] += 1
        if name:
            names.append(name if given[name] == 1 else f"{source}:{name}")
        else:
            number = f"#{seen[source, target]}" if parallel[source, target] > 1 else ""
            names.append(f"{source}>{target}{number}")
    return names


def _key(name: str) -> str:
    """A name without its letter case, or spaces other than one between words."""
    return re.sub(r" ?([^\w ]|_) ?", r"\1", " ".join(name.casefold().split()))
