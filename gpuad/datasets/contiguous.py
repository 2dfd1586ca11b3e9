"""Mondal et al.'s synthetic tensor, with anomalies that are wide and long."""

import numpy as np

from gpuad.datasets.scenario import Scenario

GRID = (8, 5)
TIME_SHAPE = (20, 7, 24)
CORE_SHAPE = (5, 5, 8, 8)
# What their nominal 10 dB comes to.
NOISE_DECIBELS = 5.1


def draw_contiguous(
    rng: np.random.Generator, radius: int = 2, duration: int = 10, groups: int = 450
) -> Scenario:
    """A Tucker tensor on a grid graph. Each group adds one U(-0.25, 0.25) to a ball of places."""
    places = np.argwhere(np.ones(GRID))
    hops = np.abs(places[:, None] - places).sum(axis=2)
    shape = (*TIME_SHAPE, len(places))
    bases = [np.linalg.qr(rng.normal(size=size))[0] for size in zip(shape, CORE_SHAPE, strict=True)]
    normal = np.einsum("abcd,ia,jb,kc,ld->ijkl", rng.normal(size=CORE_SHAPE), *bases, optimize=True)
    anomalies = np.zeros(shape)
    for week, day, hour, place in rng.integers(shape, size=(groups, 4)):
        first = hour - duration // 2
        during = anomalies[week, day, max(first, 0) : first + duration]
        during[:, hops[place] <= radius] += rng.uniform(-0.25, 0.25)
    noise = rng.normal(0, normal.std() * 10 ** (-NOISE_DECIBELS / 20), shape)
    data = (normal + anomalies + noise).reshape(-1, len(places))
    return Scenario(data, None, (24, 7), anomalies.reshape(data.shape), (hops == 1).astype(float))
