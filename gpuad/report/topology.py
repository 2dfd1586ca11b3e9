"""Where the nodes of a network go on the page."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

from gpuad.core.errors import InputError
from gpuad.core.names import Ends, ends_in_names

MAX_NODES_DRAWN = 60
WIDTH, HEIGHT = 400, 230
MARGIN = np.array([36, 22])
NODE_SPACING = 30


@dataclass(frozen=True)
class Layout:
    """Links, and the pixel of each of their nodes."""

    ends: Ends
    points: dict[Hashable, np.ndarray]


def find_ends(names: Sequence[Any], links: Mapping[Any, Any] | None) -> Ends:
    """The ends of each link that has known ones, from `links` or else from the names."""
    if links is None:
        return ends_in_names(names)
    ends = {}
    for link, name in enumerate(names):
        if name in links:
            pair = links[name]
            if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
                raise InputError(f"links[{name!r}] must be (source, target), not {pair!r}.")
            ends[link] = (pair[0], pair[1])
    if links and not ends:
        raise InputError(f"links names none of the data's links. Use names such as {names[0]!r}.")
    return ends


def in_travel_order(path: list[int], ends: Ends) -> list[int]:
    """The links of `path` from source to destination, if their ends give such an order."""
    graph = nx.DiGraph([ends[link] for link in path if link in ends])
    if not nx.is_directed_acyclic_graph(graph):
        return path
    order = {node: place for place, node in enumerate(nx.topological_sort(graph))}
    return sorted(path, key=lambda link: order[ends[link][0]] if link in ends else len(order))


def lay_out(ends: Ends, positions: Mapping[Any, Any] | None) -> Layout | None:
    """None if there is nothing to draw, or too much."""
    graph = nx.Graph(list(ends.values()))
    if not 2 <= len(graph) <= MAX_NODES_DRAWN:
        return None
    if positions and all(node in positions for node in graph):
        points = np.array([_point(node, positions[node]) for node in graph])
    else:
        connected = nx.is_connected(graph)
        found = nx.kamada_kawai_layout(graph) if connected else nx.spring_layout(graph, seed=0)
        points = np.array([found[node] for node in graph])
        points -= points.mean(axis=0)
        points = points @ np.linalg.svd(points)[2].T  # The long side goes across the page.
    return Layout(ends, dict(zip(graph, _to_pixels(points), strict=True)))


def _point(node: Hashable, position: Any) -> np.ndarray:
    try:
        point = np.asarray(position, dtype=float)
    except (TypeError, ValueError):
        point = np.empty(0)
    if point.shape != (2,) or not np.isfinite(point).all():
        raise InputError(f"positions[{node!r}] must be two numbers (x, y), not {position!r}.")
    return point


def _to_pixels(points: np.ndarray) -> np.ndarray:
    size = np.array([WIDTH, HEIGHT])
    low, span = points.min(axis=0), np.ptp(points, axis=0)
    span = np.where(span > 1e-3 * span.max(), span, np.inf)  # A line of nodes stays a line.
    centred = (points - low - np.ptp(points, axis=0) / 2) / span
    pixels = size / 2 + centred * [1, -1] * (size - 2 * MARGIN)
    # Routers in one city share a position, so push close nodes apart.
    pixels[:, 1] += 1e-3 * np.arange(len(pixels))
    for _ in range(20):
        offsets = pixels[:, None] - pixels
        distances = np.maximum(np.linalg.norm(offsets, axis=2, keepdims=True), 1e-9)
        push = offsets / distances * np.maximum(NODE_SPACING - distances, 0) / 2
        pixels = np.clip(pixels + push.sum(axis=1), MARGIN, size - MARGIN)
    return pixels
