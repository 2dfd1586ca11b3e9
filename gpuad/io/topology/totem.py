"""TOTEM's domain XML."""

from xml.etree.ElementTree import Element

from gpuad.io.topology.network import (
    Edge,
    Network,
    positions_of,
)
from gpuad.io.xml import text_at


def from_totem(root: Element) -> Network:
    metrics = {link.get("id"): text_at(link, "*/metric") for link in root.iterfind("igp/*/link")}
    edges = []
    for link in root.iterfind("topology/links/link"):
        source, target = (_attribute(link, end, "node") for end in ("from", "to"))
        edges.append(Edge(source, target, metrics.get(link.get("id")), link.get("id", "")))
    places = [
        (node.get("id", ""), [_attribute(node, "location", x) for x in ("longitude", "latitude")])
        for node in root.iterfind("topology/nodes/node")
    ]
    return Network(edges, None, positions_of(places))


def _attribute(element: Element, child: str, name: str) -> str:
    found = element.find(child)
    return "" if found is None else found.get(name, "")
