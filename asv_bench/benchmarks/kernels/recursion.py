"""The recursions, against their plain twins: no library runs the same ones."""

from typing import ClassVar

import numpy as np

from gpuad_kernels.recursion import filter_drift, plain, rate_novelty, rate_spans

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work

SIZES = {"672 x 110": (672, 110)}
LEVELS = 4


def draw(precision: str, low: float, high: float, *shape: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(low, high, shape).astype(precision)


class FilterDrift(Kernel):
    sizes: ClassVar = SIZES
    peer = "its plain twin"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        xp = array_library(device)
        on_host = draw(precision, -3, 3, steps, series), *draw(precision, 0.3, 0.9, 2, series)
        values, persistence, sudden = map(xp.asarray, on_host)
        at_rest = xp.stack([0 * sudden, 1 - sudden])
        return Work(
            lambda: filter_drift(values, persistence, sudden, 4.0, at_rest.copy()),
            [lambda: plain.filter_drift(*on_host, 4.0)],
            operations=20 * values.size,
            traffic=3 * values.nbytes,
        )


class RateSpans(Kernel):
    sizes: ClassVar = SIZES
    peer = "its plain twin"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        xp = array_library(device)
        on_host = (
            draw(precision, -3, 3, steps, series),
            *draw(precision, 0.1, 2, 2, LEVELS, 2, series),
        )
        values, stretch, heaviness = map(xp.asarray, on_host)
        at_rest = xp.zeros((3 ** (LEVELS - 1) - 1, series), precision)
        return Work(
            lambda: rate_spans(values, stretch, heaviness, at_rest.copy(), 0),
            [lambda: plain.rate_spans(*on_host)],
            operations=15 * LEVELS * values.size,
            traffic=2 * values.nbytes,
        )


class RateNovelty(Kernel):
    sizes: ClassVar = SIZES
    peer = "its plain twin"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        on_host = draw(precision, -3, 3, steps, series), draw(precision, 0.5, 2, series)
        errors, floors = map(array_library(device).asarray, on_host)
        return Work(
            lambda: rate_novelty(errors, floors, 0.9, 2.0, 0 * floors),
            [lambda: plain.rate_novelty(*on_host, 0.9, 2.0)],
            operations=7 * errors.size,
            traffic=2 * errors.nbytes,
        )
