"""The generators of labelled scenarios that training knows by name."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from gpuad.datasets.lowrank import S2, TRAFFIC
from gpuad.datasets.networks import all_pairs, random_links, shortest_path_routing
from gpuad.datasets.scenario import Scenario, measure_links

GRAVITY_SHARE = 1 / 3


def draw_gravity(rng: np.random.Generator) -> Scenario:
    """A small backbone with a daily cycle, from smooth and even to bursty and uneven."""
    nodes, cycles = int(rng.integers(6, 12)), rng.integers(5, 11)
    period, pairs = int(rng.choice([24, 48, 96])), all_pairs(nodes)
    links = random_links(nodes, 2 * int(nodes * rng.uniform(1.3, 1.9)), rng)
    routing = shortest_path_routing(links, pairs).toarray()
    shape = (period * cycles, len(pairs))
    sizes = rng.lognormal(0, rng.uniform(0.1, 0.8), nodes)[pairs].prod(axis=1)
    phases = np.arange(shape[0])[:, None] / period - rng.normal(0, rng.uniform(0, 0.08), len(pairs))
    daily = 1 + rng.uniform(0.2, 0.6) * np.cos(2 * np.pi * phases)
    memory, roughness = rng.uniform(0.8, 0.98), np.exp(rng.uniform(np.log(0.02), np.log(0.2)))
    drift = lfilter([(1 - memory**2) ** 0.5], [1, -memory], rng.normal(size=shape), axis=0)
    noise = rng.uniform(0, 1.5) * drift + rng.standard_t(rng.uniform(3, 12), shape)
    flows = sizes * daily * np.exp(np.clip(roughness * noise, -2, 2))
    signs = np.where(rng.random(shape) < 0.2, -1, 1) * (rng.random(shape) < 0.005)
    anomalies = np.maximum(signs * sizes * roughness * rng.uniform(4, 14, shape), -flows)
    loads = measure_links(flows + anomalies, routing, min(1, rng.uniform(0.85, 1.05)), rng)
    return Scenario(loads, routing, period, anomalies)


def draw_mixed(rng: np.random.Generator) -> Scenario:
    """Mostly S2, and otherwise `draw_gravity`."""
    return draw_gravity(rng) if rng.random() < GRAVITY_SHARE else S2.draw(rng)


GENERATORS: dict[str, Callable[[np.random.Generator], Scenario]] = {
    **{name: traffic.draw for name, traffic in TRAFFIC.items()},
    "gravity": draw_gravity,
    "mixed": draw_mixed,
}
