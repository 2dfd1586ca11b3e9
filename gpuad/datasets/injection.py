"""Anomalies to plant in traffic."""

from typing import Any

import numpy as np
from scipy import sparse

from gpuad.backend.arrays import divide_or_zero

SPIKE_RATE = 0.005
SPIKE_DEVIATIONS = (1.0, 12.0)
SPIKE_FALL_SHARE = 0.2
SURGE_FACTORS = (1.5, 2.5)
SINGLE_FLOW_OUTAGE_SHARE = 0.25


def draw_events(
    flows: np.ndarray,
    routing: Any,
    destinations: np.ndarray,
    count: int,
    durations: tuple[int, int],
    rng: np.random.Generator,
) -> np.ndarray:
    """The changes (T, flows) made by `count` events, each of `durations[0]` to `[1]` steps.

    An event is equally likely to be a surge or outage of one flow, a surge of several flows to
    one destination, or an outage of all flows on one link. Surges rise and fall over up to half
    of their duration each; outages are sudden. Kasai, Kellerer and Kleinsteuber, Section 6.1.
    """
    by_link = sparse.csr_array(routing)
    used_links = np.flatnonzero(np.diff(by_link.indptr))
    factors = np.ones_like(flows)
    for _ in range(count):
        victim = rng.integers(flows.shape[1])
        pattern = rng.choice(["flow", "destination", "link"])
        if pattern == "flow":
            victims, outage = np.array([victim]), rng.random() < SINGLE_FLOW_OUTAGE_SHARE
        elif pattern == "destination":
            inbound = rng.permutation(np.flatnonzero(destinations == destinations[victim]))
            victims, outage = inbound[: rng.integers(min(2, len(inbound)), len(inbound) + 1)], False
        else:
            victims, outage = by_link[[rng.choice(used_links)]].indices, True
        steps = min(len(flows), int(rng.integers(durations[0], durations[1] + 1)))
        first = rng.integers(len(flows) - steps + 1)
        change = (
            -np.ones(steps) if outage else (rng.uniform(*SURGE_FACTORS) - 1) * _ramps(steps, rng)
        )
        factors[first : first + steps, victims] *= 1 + change[:, None]
    return flows * (factors - 1)


def _ramps(steps: int, rng: np.random.Generator) -> np.ndarray:
    rise, fall = rng.uniform(0, 0.5, 2) * steps
    elapsed = np.arange(1, steps + 1)
    return np.minimum(1, np.minimum(elapsed / (1 + rise), elapsed[::-1] / (1 + fall)))


def draw_spikes(
    steps: int, routing: sparse.csr_array, link_noise: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """One-step changes (steps, flows) for traffic whose flows are unknown, mostly rises.

    A size is measured against the noise of the link on which its flow shows best.
    """
    clarity = (sparse.diags_array(1 / link_noise) @ routing).max(axis=0).toarray().ravel()
    shape = (steps, len(clarity))
    low, high = np.log(SPIKE_DEVIATIONS)
    sizes = np.exp(rng.uniform(low, high, shape)) * divide_or_zero(1.0, clarity)
    signs = np.where(rng.random(shape) < SPIKE_FALL_SHARE, -1, 1)
    return sizes * signs * (rng.random(shape) < SPIKE_RATE)
