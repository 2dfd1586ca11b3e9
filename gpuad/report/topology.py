"""Where the nodes of a network go on the page."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from math import hypot
from typing import Any

import numpy as np

from gpuad.backend.arrays import divide_or_zero
from gpuad.core.ecmp import shortest_distances
from gpuad.core.errors import InputError
from gpuad.core.names import Ends, ends_in_names

MAX_NODES_DRAWN = 60
WIDTH, HEIGHT = 400, 230
MARGIN = np.array([36, 22])
NODE_SPACING = 30
PLACING_ROUNDS = 100


@dataclass(frozen=True)
class Layout:
    """Links, and the pixel of each of their nodes."""

    ends: Ends
    points: dict[Hashable, np.ndarray]

    @cached_property
    def clearer_below(self) -> set[Hashable]:
        """The nodes whose links leave more steeply upwards than downwards."""
        descents: dict[Hashable, list[float]] = {node: [0] for node in self.points}
        for source, target in self.ends.values():
            across, down = self.points[target] - self.points[source]
            descent = down / max(hypot(across, down), 1e-9)
            descents[source].append(descent)
            descents[target].append(-descent)
        return {node for node, own in descents.items() if max(own) < -min(own)}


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
    sorter = TopologicalSorter[Hashable]()
    for source, target in (ends[link] for link in path if link in ends):
        sorter.add(target, source)
    try:
        order = {node: place for place, node in enumerate(sorter.static_order())}
    except CycleError:
        return path
    return sorted(path, key=lambda link: order[ends[link][0]] if link in ends else len(order))


def lay_out(ends: Ends, positions: Mapping[Any, Any] | None) -> Layout | None:
    """None if there is nothing to draw, or too much."""
    nodes = list(dict.fromkeys(node for pair in ends.values() for node in pair))
    if not 2 <= len(nodes) <= MAX_NODES_DRAWN:
        return None
    if positions and all(node in positions for node in nodes):
        points = np.array([_point(node, positions[node]) for node in nodes])
    else:
        pairs = np.array([[nodes.index(node) for node in pair] for pair in ends.values()])
        sources, targets = np.vstack([pairs, pairs[:, ::-1]]).T
        points = _place(shortest_distances(sources, targets, np.ones(len(sources)), len(nodes)))
    return Layout(ends, dict(zip(nodes, _to_pixels(points), strict=True)))


def _place(hops: np.ndarray) -> np.ndarray:
    """(nodes, 2): points about as far apart as their `hops`, with the long side across the page.

    This is Kamada and Kawai's stress, lowered by majorisation from the classical scaling.
    Importing networkx and its optimiser for it would take longer than the rest of the page.
    """
    hops = np.where(np.isinf(hops), hops[np.isfinite(hops)].max() + 1, hops)
    centring = np.eye(len(hops)) - 1 / len(hops)
    strengths, axes = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    points = axes[:, -2:] * np.sqrt(strengths[-2:].clip(0))
    # Nodes with the same neighbours start at one point, and would never part.
    points += 1e-3 * np.random.default_rng(0).normal(size=points.shape)
    weights = divide_or_zero(1, hops**2)
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, rcond=1e-10)
    for _ in range(PLACING_ROUNDS):
        pulls = divide_or_zero(weights * hops, np.linalg.norm(points[:, None] - points, axis=2))
        points = inverse @ (pulls.sum(axis=1, keepdims=True) * points - pulls @ points)
    return np.asarray(points @ np.linalg.svd(points)[2].T)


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
