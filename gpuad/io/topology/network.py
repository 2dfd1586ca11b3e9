"""The edges and node positions that a file states, before they are checked."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from gpuad.io.files import plain_name

# Names of columns and attributes, without case, spaces or punctuation, best first.
SOURCE = ("source", "src", "from", "sourcenode", "srcnode", "nodeobjectname", "node1", "a", "u")
TARGET = (
    *("target", "destination", "dest", "dst", "to", "targetnode", "dstnode"),
    *("remotenodeobjectname", "node2", "b", "z", "v"),
)
WEIGHT = (
    *("igpweight", "igpmetric", "igpcost", "ospfweight", "ospfcost", "ospfmetric", "isismetric"),
    *("weight", "metric", "cost", "ospf", "igp"),
)
NAME = ("name", "linkname", "link", "linkid", "interface", "ifname", "label", "id")


class Edge(NamedTuple):
    source: str
    target: str
    weight: Any = None
    name: str = ""


@dataclass
class Network:
    edges: list[Edge]
    directed: bool | None  # None where the format does not say
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    announced: list[str] = field(default_factory=list)  # notices that the table's reader gave


def pick(values: Mapping[str, Any], names: Iterable[str]) -> Any:
    plain = {plain_name(str(key)): value for key, value in values.items()}
    return next((plain[name] for name in names if name in plain), None)


def positions_of(places: Iterable[tuple[str, Any]]) -> dict[str, tuple[float, float]]:
    positions = {}
    for node, place in places:
        try:
            x, y = map(float, place)
        except (TypeError, ValueError):
            continue  # Positions only serve the drawing.
        if math.isfinite(x + y):
            positions[node] = (x, y)
    return positions
