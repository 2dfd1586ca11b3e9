"""Small planted cases that many tests share."""

import numpy as np

from gpuad.datasets.networks import all_pairs, random_links, shortest_path_routing

PERIOD = 24
SPIKE = (150, 7)


def periodic_flows(rng, steps=10 * PERIOD, series=20):
    daily = 1 + 0.4 * np.sin(2 * np.pi * np.arange(steps) / PERIOD)
    return np.outer(daily, rng.uniform(80, 120, series)) + rng.normal(0, 3, (steps, series))


def small_network(rng):
    """Routing of 14 links and 20 flows."""
    return shortest_path_routing(random_links(5, 14, rng), all_pairs(5)).toarray()


def spiked_loads(seed=0):
    """Loads and routing, with 150 added to one flow at `SPIKE`."""
    rng = np.random.default_rng(seed)
    routing, flows = small_network(rng), periodic_flows(rng)
    flows[SPIKE] += 150
    return flows @ routing.T, routing
