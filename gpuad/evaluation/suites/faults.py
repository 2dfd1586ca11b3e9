"""The `faults` suite: whether events give the right cause when no flow is to blame."""

from collections.abc import Iterable
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from gpuad.datasets.measured import MeasuredBackbone
from gpuad.evaluation.protocols import Figures
from gpuad.evaluation.suites.fault_planting import CAUSES, Fault, plant_faults
from gpuad.evaluation.suites.habits import Detect
from gpuad.evaluation.suites.matching import Detector, events_in_steps, naming
from gpuad.evaluation.suites.routing import routing_of

LINKS_READ = 2


def score_faults(
    detector: Detector, backbone: MeasuredBackbone, numbers: Iterable[int], seed: int = 0
) -> Figures:
    """Judge each week with its faults. The detector's routing is never updated."""
    routing, weeks, rng = routing_of(backbone), backbone.weeks(), np.random.default_rng(seed)
    rows = []
    for number in numbers:
        loads, faults = plant_faults(backbone, weeks[number], rng)
        without = events_in_steps(detector, weeks[number] @ routing.T, routing)
        events = events_in_steps(detector, loads, routing)
        events = events.assign(links=events.get("links", events["series"]))
        rows += [_judge(fault, events, without) for fault in faults]
    table = pd.DataFrame(rows)
    return {
        "told": table["told"].mean(),
        **table.groupby("kind")["told"].mean().to_dict(),
        "link named": table["named"].mean(),
        "wrong events a fault": table["wrong"].mean(),
        "surge found meanwhile": table["surge"].mean(),
    }


def with_topology(detect: Detect, graph: nx.DiGraph) -> Detector:
    """A detector that is given the graph and its weights, in place of the routing."""

    def events(loads: pd.DataFrame, _: pd.DataFrame | None) -> pd.DataFrame:
        table = detect(loads, topology=graph).events()
        for column in ("series", "alternatives"):
            table[column] = [[name.replace(">", "->") for name in names] for names in table[column]]
        return table

    return events


def _judge(fault: Fault, events: pd.DataFrame, without: pd.DataFrame) -> dict[str, Any]:
    """`without` holds the events of the same week with no fault, which are not held against it."""
    near = events[(events["start"] <= fault.last) & (events["end"] >= fault.first)]
    traffic, surge = near[near["cause"] == "traffic"], fault.surge
    causes = [e.cause for e in near.itertuples() if fault.links & set(e.links[:LINKS_READ])]
    wrong = sum(
        (surge is None or event.series[0] != surge.flow)
        and not naming(without, event.series[0], event.start, event.end)
        for event in traffic.itertuples()
    )
    return {
        "kind": fault.kind,
        "told": CAUSES[fault.kind] in causes,
        "named": bool(causes),
        "wrong": wrong,
        "surge": np.nan if surge is None else float(bool(naming(traffic, *surge))),
    }
