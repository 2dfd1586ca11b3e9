"""SNDlib's networks, as text and as XML."""

import re
from pathlib import Path
from xml.etree.ElementTree import Element

from gpuad.core.errors import InputError
from gpuad.io.topology.network import (
    Edge,
    Network,
    positions_of,
)
from gpuad.io.xml import text_at


def from_sndlib_xml(root: Element) -> Network:
    # A link's id does not tell its direction: ATLAM5_ATLAng has the source ATLAng.
    edges = [
        Edge(text_at(link, "source"), text_at(link, "target"), _cost(text_at(link, "routingCost")))
        for link in root.iterfind("networkStructure/links/link")
    ]
    places = [
        (node.get("id", ""), (text_at(node, "coordinates/x"), text_at(node, "coordinates/y")))
        for node in root.iterfind("networkStructure/nodes/node")
    ]
    return Network(_both_ways(edges), True, positions_of(places))


def from_sndlib_text(lines: list[str], path: Path) -> Network:
    edges, places, section = [], [], ""
    for line in lines:
        words = re.sub(r"[()]", " ", line).split()
        if line.endswith("(") or line == ")":
            section = words[0] if words else ""
        elif section == "NODES" and words:
            places.append((words[0], words[1:3]))
        elif section == "LINKS":
            if len(words) < 7:
                raise InputError(f"{path}: {line!r} is not an SNDlib link. Fetch the file again.")
            edges.append(Edge(words[1], words[2], _cost(words[5])))
    if section == "LINKS":
        raise InputError(f"{path} ends inside its LINKS section. Fetch the file again.")
    return Network(_both_ways(edges), True, positions_of(places))


def _cost(text: str) -> str | None:
    """SNDlib writes a routing cost of zero where it has none."""
    return text if text.strip("0.") else None


def _both_ways(edges: list[Edge]) -> list[Edge]:
    """A link runs both ways, unless the file lists its reverse too."""
    listed = {edge[:2] for edge in edges}
    backs = (Edge(edge.target, edge.source, edge.weight) for edge in edges)
    return [*edges, *(back for back in backs if back[:2] not in listed)]
