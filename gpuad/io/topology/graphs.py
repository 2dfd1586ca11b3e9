"""Graphs of networkx, and the files that it parses."""

from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from gpuad.core.errors import InputError
from gpuad.io.topology.network import (
    NAME,
    WEIGHT,
    Edge,
    Network,
    pick,
    positions_of,
)


def from_graphml(root: Element, path: Path) -> Network:
    for graph in root.iter("graph"):
        usual = "true" if graph.get("edgedefault") == "directed" else "false"
        ways = {edge: edge.attrib.pop("directed", usual) for edge in graph.findall("edge")}
        if "true" in ways.values():
            # networkx takes no mixture, so each undirected edge becomes two.
            graph.set("edgedefault", "directed")
            for edge in (edge for edge, directed in ways.items() if directed != "true"):
                ends = {"source": edge.get("target", ""), "target": edge.get("source", "")}
                SubElement(graph, "edge", ends).extend(edge)
        elif ways:
            graph.set("edgedefault", "undirected")
    root.set("xmlns", "http://graphml.graphdrawing.org/xmlns")
    return through_networkx("parse_graphml", tostring(root, "unicode"), path)


def from_graph(graph: Any) -> Network:
    if not hasattr(graph, "is_directed"):
        raise InputError(
            f"topology must be a path or a networkx graph, not a {type(graph).__name__}."
        )
    labels = {
        node: str(data.get("label") or data.get("name") or node).strip()
        for node, data in graph.nodes(data=True)
    }
    uses = Counter(labels.values())
    names = {node: text if uses[text] == 1 else f"{text}#{node}" for node, text in labels.items()}
    edges = []
    for source, target, data in graph.edges(data=True):
        data = graph.graph.get("edge_default", {}) | data
        # One name cannot stand for both directions, and labels often hold speeds.
        name = pick(data, NAME[:-2]) if graph.is_directed() else None
        edges.append(Edge(names[source], names[target], pick(data, WEIGHT), str(name or "")))
    places = []
    for node, data in graph.nodes(data=True):
        x, y = pick(data, ("longitude", "lon", "x")), pick(data, ("latitude", "lat", "y"))
        places.append((names[node], data.get("pos", (x, y))))
    return Network(edges, graph.is_directed(), positions_of(places))


def through_networkx(parser: str, text: str, path: Path, **options: str) -> Network:
    import networkx

    try:
        graph = getattr(networkx, parser)(text, **options)
    except Exception as error:  # Its parsers let many kinds through, RecursionError among them.
        raise InputError(f"{path} is not a valid graph: {error}. Export it again.") from error
    return from_graph(graph)
