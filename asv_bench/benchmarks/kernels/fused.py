"""One of the chains of array operations that run as a single pass."""

from typing import ClassVar

import numpy as np

from gpuad_kernels.fused.scales import power_law

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work


class PowerLaw(Kernel):
    sizes: ClassVar = {"2,016 x 1,000": (2016, 1000)}
    peer = "NumPy"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        rng, xp = np.random.default_rng(0), array_library(device)
        levels = xp.asarray(rng.uniform(0.1, 3, (steps, series)), precision)
        factors, exponents, unit = xp.asarray(rng.random((3, series)), precision)
        return Work(
            lambda: power_law(levels, factors, exponents, unit),
            [lambda: xp.sqrt((factors * levels**exponents) ** 2 + unit**2 / 2)],
            operations=40 * levels.size,
            traffic=2 * levels.nbytes,
        )
