"""The routing of a measured backbone, as it is or after a change to its links."""

import networkx as nx
import numpy as np
import pandas as pd

from gpuad.core.ecmp import ecmp_shares
from gpuad.datasets.measured import MeasuredBackbone, ends


def routing_of(backbone: MeasuredBackbone, graph: nx.DiGraph | None = None) -> pd.DataFrame:
    """(links, flows) over the shortest paths of `graph`, split equally at each hop.

    `graph` is the backbone's own by default. The links that it lacks carry nothing.
    """
    graph = backbone.graph if graph is None else graph
    nodes = pd.Index(graph.nodes)
    sources, targets, weights = zip(*graph.edges(data="weight"), strict=True)
    shares, pairs = ecmp_shares(
        nodes.get_indexer(sources), nodes.get_indexer(targets), np.array(weights), len(nodes)
    )
    flows = [f"{nodes[source]}->{nodes[target]}" for source, target in pairs]
    routing = pd.DataFrame(shares.toarray(), _link_names(graph), flows)
    routing = routing.reindex(
        index=_link_names(backbone.graph), columns=backbone.flows.columns, fill_value=0.0
    )
    for side, end in (("in", 0), ("out", 1)) if backbone.access else ():
        for node in backbone.graph:
            routing.loc[f"{node}:{side}"] = [float(ends(flow)[end] == node) for flow in routing]
    return routing


def _link_names(graph: nx.DiGraph) -> list[str]:
    return [f"{source}->{target}" for source, target in graph.edges]
