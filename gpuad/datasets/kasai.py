"""Kasai, Kellerer and Kleinsteuber's scenarios (Sections 6.2 and 6.3)."""

import numpy as np
import pywt

from gpuad.datasets.abilene import load_flows
from gpuad.datasets.injection import draw_events
from gpuad.datasets.networks import delaunay_links, shortest_path_routing
from gpuad.datasets.scenario import Scenario, measure_links

HOURS = 168
POLLS_PER_DAY = 288
# These give about the paper's shares of anomalous cells, 0.018 % and 1.5 %.
FLOWS_PER_EVENT = 3500
ABILENE_EVENTS = 170


def draw_synthetic(
    observed_share: float,
    rng: np.random.Generator,
    nodes: int = 500,
    flows: int = 50_000,
    steps: int = HOURS,
) -> Scenario:
    """Hourly flows on a Delaunay network: a daily sine, one of three trends, and noise.

    The paper gives no amplitudes. Here the sine is 50 % of a flow's level, the trend 20 % and the
    noise 5 %.
    """
    links, lengths = delaunay_links(nodes, rng)
    sources, offsets = np.divmod(rng.choice(nodes * (nodes - 1), flows, replace=False), nodes - 1)
    pairs = np.column_stack([sources, (sources + 1 + offsets) % nodes])
    routing = shortest_path_routing(links, pairs, lengths)
    hours = np.arange(steps)
    trends = np.column_stack([0 * hours, hours / HOURS, np.sin(2 * np.pi * hours / HOURS)])
    shapes = 1 + 0.5 * np.sin(2 * np.pi * hours / 24)[:, None] + 0.2 * trends
    traffic = shapes[:, rng.integers(3, size=flows)] + rng.normal(0, 0.05, (steps, flows))
    traffic *= rng.uniform(0.5, 1.5, flows)
    events = max(1, flows * steps // (HOURS * FLOWS_PER_EVENT))
    anomalies = draw_events(traffic, routing, pairs[:, 1], events, (1, 3), rng)
    loads = measure_links(traffic + anomalies, routing, observed_share, rng)
    return Scenario(loads, routing, 24, anomalies)


def draw_smoothed_abilene(observed_share: float, rng: np.random.Generator) -> Scenario:
    """A week of Abilene, smoothed by five levels of db5, plus noise as large as the rest."""
    flows, routing, pairs = load_flows()
    steps = 7 * POLLS_PER_DAY
    week = flows[rng.integers(len(flows) // steps) * steps :][:steps]
    coarse, *details = pywt.wavedec(week, "db5", level=5, axis=0)
    smooth = pywt.waverec([coarse, *map(np.zeros_like, details)], "db5", axis=0)[:steps]
    traffic = np.maximum(rng.normal(smooth, (week - smooth).std(axis=0)), 0)
    anomalies = draw_events(traffic, routing, pairs[:, 1], ABILENE_EVENTS, (1, 6), rng)
    loads = measure_links(traffic + anomalies, routing, observed_share, rng)
    return Scenario(loads, routing, POLLS_PER_DAY, anomalies)
