"""Real backbones whose flows were measured, cut into weeks."""

from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd

from gpuad.datasets.traces import load_trace

MAX_UNMEASURED_SHARE = 0.02


@dataclass(frozen=True)
class MeasuredBackbone:
    """A network's links and its traffic, untouched."""

    graph: nx.DiGraph  # each link has a `weight`
    flows: pd.DataFrame  # a column "A->B" for each pair of distinct nodes
    day: int  # in steps
    access: bool = False  # whether what enters and leaves at each node is measured too

    @classmethod
    def load(cls, name: str) -> "MeasuredBackbone":
        """Read `abilene` or `geant`. Links with no published weight get 1."""
        trace = load_trace(f"{name}.npz")
        weights = trace.get("link_weights", np.ones(len(trace["link_names"])))
        graph = nx.DiGraph()
        for link, weight in zip(trace["link_names"], weights, strict=True):
            graph.add_edge(*ends(link), weight=int(weight))
        flows = pd.DataFrame(trace["flows"].astype(float), trace["timestamps"], trace["flow_names"])
        distinct = [source != target for source, target in map(ends, flows.columns)]
        return cls(graph, flows.loc[:, distinct], 86_400 // int(trace["step_seconds"]))

    def weeks(self) -> dict[int, pd.DataFrame]:
        """The whole weeks with under 2 % of their steps unmeasured, by their number from 0."""
        steps = 7 * self.day
        weeks = (self.flows.iloc[n * steps :][:steps] for n in range(len(self.flows) // steps))
        return {
            number: week
            for number, week in enumerate(weeks)
            if week.isna().all(axis=1).mean() < MAX_UNMEASURED_SHARE
        }


def ends(name: str) -> tuple[str, str]:
    """The two nodes of the link or flow "A->B"."""
    source, target = str(name).split("->")
    return source, target


def total_traffic(flows: pd.DataFrame) -> float:
    """The whole network's usual traffic: the median over measured steps of the flows' sum."""
    return float(flows.dropna(how="all").sum(axis=1).median())
