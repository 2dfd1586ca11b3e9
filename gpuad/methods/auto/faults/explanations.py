"""What each cause predicts of the shift of the links' loads."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from gpuad.core.linkgraph import LinkGraph
from gpuad.methods.auto.faults.detours import Detour
from gpuad.methods.auto.faults.network import Network, dense
from gpuad.methods.auto.faults.record import Shift

# A large network is judged by the links that moved most, and the flows that could have moved them.
MAX_LINKS = 96
MAX_FLOWS = 512
# A flow's estimated level is off by about this share of itself, or of the mean flow.
LEVEL_ERROR = 0.7  # fitted
# Paths other than the shortest cost this many nats, and this many for each link that they move.
ANY_PATH_COST = 6.0  # fitted
MOVED_LINK_COST = 1.0


class Explanation(NamedTuple):
    """A normal distribution of the shift, and what it costs beforehand."""

    mean: np.ndarray  # (links,)
    loadings: np.ndarray  # (links, any)
    cost: float = 0.0


def by_traffic(shift: Shift) -> Explanation:
    """Nothing but the changes of flows."""
    return by_counters(np.zeros(0, int), shift)


def by_counters(links: np.ndarray, shift: Shift) -> Explanation:
    """These links read zero, and nothing else changes."""
    mean = np.zeros_like(shift.loads)
    mean[links] = shift.loads[links]
    return Explanation(mean, np.zeros((len(mean), 0)))


def by_gain(link: int, shift: Shift) -> Explanation:
    """This link alone shifts, by any amount."""
    alone = by_counters(np.array([link]), shift).mean
    return Explanation(np.zeros_like(alone), alone[:, None])


def by_detour(detour: Detour, links: np.ndarray, shift: Shift, network: Network) -> Explanation:
    """Flows change their routes, and together they give these links their shift."""
    levels = network.levels[detour.flows]
    # The smallest flows add little to the doubt, and much to the work.
    largest = np.argsort(-levels, kind="stable")[:MAX_FLOWS]
    errors = LEVEL_ERROR * np.hypot(levels[largest], levels.sum() / max(len(levels), 1))
    few = len(levels) <= MAX_FLOWS  # Then SciPy's checks cost more than its zeros.
    change = dense(detour.change) if few else detour.change
    mean, loadings = change @ levels, dense(change[:, largest]) * errors
    links = links[shift.known[links]]
    scale = np.abs(shift.loads[links]).sum() / max(np.abs(mean[links]).sum(), 1e-30)
    mean, loadings = scale * mean, scale * loadings
    inverse = _pseudo_inverse(loadings[links])
    mean = mean + loadings @ (inverse @ (shift.loads - mean)[links])
    return Explanation(mean, loadings - (loadings @ inverse) @ loadings[links])


def _pseudo_inverse(rows: np.ndarray) -> np.ndarray:
    """Of a few long rows, through their products, which is sooner than `np.linalg.pinv`."""
    strengths, axes = np.linalg.eigh(rows @ rows.T)
    kept = strengths > 1e-12 * strengths.max(initial=0)
    return np.asarray(rows.T @ (axes[:, kept] / strengths[kept]) @ axes[:, kept].T)


def by_circulation(graph: LinkGraph, shift: Shift) -> Explanation:
    """Any shift of the edges that moved, or are not measured, which leaves each node in balance."""
    sizes, counters = np.abs(shift.loads) * shift.moved, graph.sum_by_edge(shift.known)
    sizes = np.where(counters, graph.sum_by_edge(sizes) / np.maximum(counters, 1), sizes.max() / 2)
    edges = np.argsort(-sizes, kind="stable")[: min(np.count_nonzero(sizes), MAX_LINKS)]
    sources, targets = graph.sources[edges], graph.targets[edges]
    nodes = np.union1d(sources, targets)[:, None]
    balance = (targets == nodes) * sizes[edges] - (sources == nodes) * sizes[edges]
    cycles = sizes[edges, None] * linalg.null_space(balance)
    moved = np.count_nonzero((np.abs(cycles) > 1e-9 * sizes.max()).any(axis=1))
    loadings = (graph.edge_of[:, None] == edges) @ cycles
    return Explanation(0 * shift.loads, loadings, ANY_PATH_COST + MOVED_LINK_COST * moved)


def by_unknown_paths(links: np.ndarray, shift: Shift) -> Explanation:
    """With no graph: these links read zero, and any others rise."""
    gains = np.flatnonzero(shift.moved & (shift.loads > 0))
    loadings = np.zeros((len(shift.loads), len(gains)))
    loadings[gains, np.arange(len(gains))] = shift.loads[gains]
    return Explanation(by_counters(links, shift).mean, loadings, MOVED_LINK_COST * len(gains))
