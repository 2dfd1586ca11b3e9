"""The `topology` argument of `detect` and `Stream`."""

from typing import Any

import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.topology import Topology, read_topology


def as_topology(topology: Any, routing: Any) -> Topology | None:
    """Read a graph or a file, which takes the place of `routing`."""
    if topology is None:
        return None
    if routing is not None:
        raise InputError("Give routing or topology, not both: a topology builds the routing.")
    return topology if isinstance(topology, Topology) else read_topology(topology)


def describe_drawing(topology: Topology, links: pd.Index) -> dict[str, Any]:
    """What a report needs to draw the network, as JSON: each column's ends, or None."""
    ends = topology.link_ends(links)
    return {
        "ends": [list(ends[link]) if link in ends else None for link in links],
        "positions": {node: list(place) for node, place in topology.positions.items()},
    }


def encode_topology(topology: Topology) -> dict[str, Any]:
    """Its links, as JSON."""
    return dict(topology.links.to_dict("split"))


def decode_topology(saved: dict[str, Any]) -> Topology:
    """The inverse of `encode_topology`."""
    return Topology(pd.DataFrame(**saved).rename_axis("link"))
