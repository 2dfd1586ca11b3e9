"""What telling causes costs on a large network."""

from typing import Any, ClassVar

import networkx as nx
import numpy as np
import pandas as pd

import gpuad
from gpuad.io import read_topology

from .harness.figures import Benchmark
from .harness.timing import best_times

NODES, DEGREE, STEPS, PERIOD = 125, 8, 672, 96
CUT, SPOILED = slice(300, 324), slice(500, 520)


def draw_faults(rng: np.random.Generator) -> tuple[pd.DataFrame, nx.Graph, set[tuple[str, str]]]:
    """Loads on 1,000 links of equal weight, and the cause and link of its two faults."""
    graph = nx.relabel_nodes(nx.random_regular_graph(DEGREE, NODES, seed=0), "n{}".format)
    nx.set_edge_attributes(graph, 1, "weight")
    routing = read_topology(graph).routing()
    phases = rng.normal(0, 0.2, routing.shape[1])
    cycle = 1 + 0.4 * np.sin(2 * np.pi * np.arange(STEPS)[:, None] / PERIOD + phases)
    flows = rng.lognormal(0, 1, len(phases)) * cycle * rng.lognormal(0, 0.1, cycle.shape)
    loads = pd.DataFrame(flows @ routing.sparse.to_coo().T, columns=routing.index)

    cut, spoiled = (list(graph.edges)[k] for k in rng.choice(len(graph.edges), 2, replace=False))
    detours = read_topology(nx.restricted_view(graph, [], [cut])).routing()[routing.columns]
    moved = pd.DataFrame(flows[CUT] @ detours.sparse.to_coo().T, columns=detours.index)
    loads.iloc[CUT] = moved.reindex(columns=loads.columns, fill_value=0.0).to_numpy()
    loads.iloc[SPOILED, loads.columns.get_loc(">".join(spoiled))] *= 8
    return loads, graph, {("link-down", ">".join(cut)), ("counter", ">".join(spoiled))}


class Causes(Benchmark):
    """A link failure and a wrong counter among 1,000 links and 15,500 flows, with ECMP."""

    params = param_names = ()
    units: ClassVar = {"ratio": "times as long as without causes"}

    def measure(self) -> dict[str, float]:
        loads, graph, planted = draw_faults(np.random.default_rng(0))
        routing = read_topology(graph).routing()

        def events(**settings: Any) -> pd.DataFrame:
            return gpuad.detect(loads, routing=routing, period=PERIOD, **settings).events()

        told = {(event.cause, link) for event in events().itertuples() for link in event.links[:2]}
        assert planted <= told
        ours, peer = best_times(events, lambda: events(without=["causes"]))
        return {"ratio": ours / peer}
