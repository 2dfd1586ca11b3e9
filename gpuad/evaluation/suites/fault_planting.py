"""Planting what breaks in a backbone, other than its flows, in real traffic."""

from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from gpuad.datasets.measured import MeasuredBackbone, ends, total_traffic
from gpuad.evaluation.suites.routing import routing_of
from gpuad.evaluation.suites.surges import Surge

# Each kind of fault, and the cause that its event should give.
CAUSES = {
    "link down": "link-down",
    "weight change": "reroute",
    "counter x8": "counter",
    "reading frozen": "counter",
    "router reads zero": "counter",
    "polls lost": "no-data",
    "blackout": "outage",
}
BUSY_SHARE = 0.03


class Fault(NamedTuple):
    """What broke, and when."""

    kind: str
    first: int
    last: int
    links: set[str]  # an event may name any of these
    surge: Surge | None  # a flow that surges meanwhile


def plant_faults(
    backbone: MeasuredBackbone, flows: pd.DataFrame, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[Fault]]:
    """A week's link loads with one fault of each kind, on a day of its own, for 1 to 6 hours."""
    loads, day, faults = flows @ routing_of(backbone).T, backbone.day, []
    bridges = {frozenset(edge) for edge in nx.bridges(backbone.graph.to_undirected())}
    busy = loads.columns[loads.median() > BUSY_SHARE * total_traffic(flows)]
    candidates = [link for link in busy if "->" in link and frozenset(ends(link)) not in bridges]
    for kind, weekday in zip(CAUSES, rng.permutation(7), strict=True):
        first = int(weekday * day + rng.integers(day // 8, day // 2))
        during = flows.iloc[first : first + int(rng.integers(day // 24, day // 4))]
        link, surge = str(rng.choice(candidates)), None
        if kind == "link down":
            during, surge = _with_surge(during, first, 0.5 * total_traffic(flows), rng)
            links = _cut(loads, during, link, backbone)
        elif kind == "weight change":
            links = _raise_weight(loads, during, link, backbone)
        else:
            links = _misread(loads, during.index, link, kind)
        faults.append(Fault(kind, first, first + len(during) - 1, links, surge))
    return loads, faults


def _with_surge(
    flows: pd.DataFrame, first: int, size: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, Surge]:
    """Raise a flow for three steps from the middle of these, which start at step `first`."""
    flows, flow, middle = flows.copy(), str(rng.choice(flows.columns)), len(flows) // 2
    flows.iloc[middle : middle + 3, flows.columns.get_loc(flow)] += size
    return flows, Surge(flow, first + middle, first + middle + 2)


def _cut(
    loads: pd.DataFrame, flows: pd.DataFrame, link: str, backbone: MeasuredBackbone
) -> set[str]:
    """Route these steps' flows around the link, in `loads`. Returns its two directions."""
    (a, b), graph = ends(link), backbone.graph.copy()
    graph.remove_edges_from([(a, b), (b, a)])
    loads.loc[flows.index] = flows @ routing_of(backbone, graph).T
    return {link, f"{b}->{a}"}


def _raise_weight(
    loads: pd.DataFrame, flows: pd.DataFrame, link: str, backbone: MeasuredBackbone
) -> set[str]:
    """Route these steps' flows, in `loads`, with the link dearer by four median weights.

    Returns the links that lose or gain at least half as much as the one that changes most.
    """
    (a, b), graph = ends(link), backbone.graph.copy()
    for edge in ((a, b), (b, a)):
        weights = [weight for *_, weight in graph.edges(data="weight")]
        graph.edges[edge]["weight"] += int(4 * np.median(weights))
    rerouted = routing_of(backbone, graph)
    loads.loc[flows.index] = flows @ rerouted.T
    change = (flows @ (rerouted - routing_of(backbone)).T).mean().abs()
    return set(change.index[change >= change.max() / 2])


def _misread(loads: pd.DataFrame, times: pd.Index, link: str, kind: str) -> set[str]:
    """Overwrite the readings of the link, its router or the network. Returns those links."""
    links = [link]
    if kind == "counter x8":
        loads.loc[times, link] *= 8
    elif kind == "reading frozen":
        loads.loc[times, link] = loads.loc[times[0], link]
    else:
        links = [
            name for name in loads if kind == "blackout" or name.startswith(f"{ends(link)[0]}->")
        ]
        loads.loc[times, links] = np.nan if kind == "polls lost" else 0
    return set(links)
