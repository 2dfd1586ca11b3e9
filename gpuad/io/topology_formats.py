"""The edges and node positions that each topology format states, before they are checked."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, tostring

from gpuad.core.errors import InputError, listing
from gpuad.io.documents import decode, read_document
from gpuad.io.reading import plain_name
from gpuad.io.tables import read_cells
from gpuad.io.xml import parse_xml, text_at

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


def from_file(path: Path, encoding: str | None) -> Network:
    content = read_document(path)
    try:
        text = (content.decode(encoding) if encoding else decode(content)).lstrip("\ufeff \t\r\n")
    except (LookupError, UnicodeError) as error:
        raise InputError(f"{path} is not {encoding} text. Check --encoding.") from error
    if text.startswith("<"):
        root = parse_xml(content, path)
        if root.tag == "graphml":
            root.set("xmlns", "http://graphml.graphdrawing.org/xmlns")
            return _through_networkx("parse_graphml", tostring(root, "unicode"), path)
        if root.tag not in ("network", "domain"):
            raise InputError(f"{path} is XML, but not a GraphML, SNDlib or TOTEM topology.")
        return _sndlib_xml(root) if root.tag == "network" else _totem(root)
    if start := re.search(r"^[ \t]*graph\s*\[", text, re.MULTILINE):
        # The Topology Zoo has parallel links in files that do not declare them.
        declared = "" if re.search(r"\bmultigraph\s+1", text) else " multigraph 1 "
        gml = text[: start.end()] + declared + text[start.end() :]
        return _through_networkx("parse_gml", gml, path, label="id")
    lines = [line.strip() for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("#")]
    if text.startswith("?SNDlib") or "LINKS (" in lines:
        return _sndlib_native(lines, path)
    if lines[:1] == ["router"] and "link" in lines:
        return _zhang(lines, path)
    rows = [re.split(r"\s*[,;\t]\s*" if re.search("[,;\t]", x) else r"\s+", x) for x in lines]
    if rows and all(len(row) == 3 and re.fullmatch(r"[-\d.]+", row[2]) for row in rows):
        return _edge_list([[cell.strip('"') for cell in row] + [""] for row in rows], path)
    return _table(path, encoding)


def from_graph(graph: Any) -> Network:
    if not hasattr(graph, "is_directed"):
        raise InputError(
            f"topology must be a path or a networkx graph, not a {type(graph).__name__}."
        )
    labels = {node: str(data.get("label") or node).strip() for node, data in graph.nodes(data=True)}
    uses = Counter(labels.values())
    names = {node: text if uses[text] == 1 else f"{text}#{node}" for node, text in labels.items()}
    edges = []
    for source, target, data in graph.edges(data=True):
        data = graph.graph.get("edge_default", {}) | data
        # One name cannot stand for both directions, and labels often hold speeds.
        name = _pick(data, NAME[:-2]) if graph.is_directed() else None
        edges.append(Edge(names[source], names[target], _pick(data, WEIGHT), str(name or "")))
    places = []
    for node, data in graph.nodes(data=True):
        x, y = _pick(data, ("longitude", "lon", "x")), _pick(data, ("latitude", "lat", "y"))
        places.append((names[node], data.get("pos", (x, y))))
    return Network(edges, graph.is_directed(), _positions(places))


def _through_networkx(parser: str, text: str, path: Path, **options: str) -> Network:
    import networkx

    try:
        graph = getattr(networkx, parser)(text, **options)
    except Exception as error:  # Its parsers let many kinds through, RecursionError among them.
        raise InputError(f"{path} is not a valid graph: {error}. Export it again.") from error
    return from_graph(graph)


def _sndlib_xml(root: Element) -> Network:
    # A link's id does not tell its direction: ATLAM5_ATLAng has the source ATLAng.
    edges = [
        Edge(text_at(link, "source"), text_at(link, "target"), _cost(text_at(link, "routingCost")))
        for link in root.iterfind("networkStructure/links/link")
    ]
    places = [
        (node.get("id", ""), (text_at(node, "coordinates/x"), text_at(node, "coordinates/y")))
        for node in root.iterfind("networkStructure/nodes/node")
    ]
    return Network(edges, None, _positions(places))


def _sndlib_native(lines: list[str], path: Path) -> Network:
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
    return Network(edges, None, _positions(places))


def _cost(text: str) -> str | None:
    """SNDlib writes a routing cost of zero where it has none."""
    return text if text.strip("0.") else None


def _totem(root: Element) -> Network:
    metrics = {link.get("id"): text_at(link, "*/metric") for link in root.iterfind("igp/*/link")}
    edges = []
    for link in root.iterfind("topology/links/link"):
        source, target = (_attribute(link, end, "node") for end in ("from", "to"))
        edges.append(Edge(source, target, metrics.get(link.get("id")), link.get("id", "")))
    places = [
        (node.get("id", ""), [_attribute(node, "location", x) for x in ("longitude", "latitude")])
        for node in root.iterfind("topology/nodes/node")
    ]
    return Network(edges, None, _positions(places))


def _attribute(element: Element, child: str, name: str) -> str:
    found = element.find(child)
    return "" if found is None else found.get(name, "")


def _zhang(lines: list[str], path: Path) -> Network:
    rows, split = [line.split() for line in lines], lines.index("link")
    if any(len(row) != 4 for row in rows[1:split] + rows[split + 1 :]):
        raise InputError(f"{path}: each router and link needs four fields. Fetch the file again.")
    edges = [Edge(source, target, weight) for source, target, _, weight in rows[split + 1 :]]
    return Network(edges, True, _positions((name, (x, y)) for name, _, y, x in rows[1:split]))


def _table(path: Path, encoding: str | None) -> Network:
    cells = read_cells(path, encoding=encoding)
    headers = {str(header): place for place, header in enumerate(cells.columns)}
    places = [_pick(headers, role) for role in (SOURCE, TARGET, WEIGHT, NAME)]
    if None in places[:2]:
        raise InputError(
            f"{path}: an edge list needs a header with source, target and weight, and may add "
            f"name. Found {listing(map(repr, headers))}."
        )
    rows = [["" if at is None else row[at] for at in places] for row in cells.to_numpy().tolist()]
    network = _edge_list([row for row in rows if any(row)], path)
    network.announced = cells.attrs["notices"]
    return network


def _edge_list(rows: list[list[str]], path: Path) -> Network:
    spellings: dict[str, str] = {}
    edges, respelled = [], set()
    weights = _plain_numbers([row[2] for row in rows], path)
    for row, weight in zip(rows, weights, strict=True):
        if not all(row[:2]):
            raise InputError(f"{path}: the row {row} needs both a source and a target.")
        ends = [spellings.setdefault(" ".join(end.casefold().split()), end) for end in row[:2]]
        respelled |= {f"{a!r} as {b!r}" for a, b in zip(row, ends, strict=False) if a != b}
        edges.append(Edge(ends[0], ends[1], weight, row[3]))
    notices = [f"Read the nodes {listing(sorted(respelled))}."] if respelled else []
    return Network(edges, None, notices=notices)


def _plain_numbers(texts: list[str], path: Path) -> list[str]:
    """Drop thousands separators and turn decimal commas into points, unless that is a guess."""
    texts = [unicodedata.normalize("NFKC", text) for text in texts]
    texts = [re.sub(r"(?<=\d)[\s'\u2019](?=\d{3})", "", text) for text in texts]
    for mark, other in (",.", ".,"):
        marked = [text for text in texts if mark in text]
        thousands = rf"[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?"
        if not marked or not all(re.fullmatch(thousands, text) for text in marked):
            continue
        decimals = any(re.search(rf"\{other}(?!\d{{3}}\b)", text) for text in texts)
        if decimals or any(other in text or text.count(mark) > 1 for text in marked):
            texts = [text.replace(mark, "") for text in texts]
            break
        if len(marked) < len(texts):  # Were all marked, both readings would give the same routes.
            raise InputError(
                f"{path}: the weight {marked[0]!r} could have a thousands separator or a decimal "
                "mark. Write the weights as whole numbers with no separator."
            )
    return [text.replace(",", ".") for text in texts]


def _pick(values: Mapping[str, Any], names: Iterable[str]) -> Any:
    plain = {plain_name(str(key)): value for key, value in values.items()}
    return next((plain[name] for name in names if name in plain), None)


def _positions(places: Iterable[tuple[str, Any]]) -> dict[str, tuple[float, float]]:
    positions = {}
    for node, place in places:
        try:
            x, y = map(float, place)
        except (TypeError, ValueError):
            continue  # Positions only serve the drawing.
        if math.isfinite(x + y):
            positions[node] = (x, y)
    return positions
