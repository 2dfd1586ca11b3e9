"""The scan's median of three, which it takes at every length."""

from typing import ClassVar

import numpy as np

from gpuad.backend.arrays import Array
from gpuad_kernels.scan import median_of_three

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work

LAG = 9


class MedianOfThree(Kernel):
    sizes: ClassVar = {"6,048 x 144": (6048, 144)}
    peer = "NumPy"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        xp = array_library(device)
        values = xp.asarray(np.random.default_rng(0).standard_normal((steps, series), precision))

        def by_arrays() -> Array:
            before, own, after = values[: -2 * LAG], values[LAG:-LAG], values[2 * LAG :]
            return xp.maximum(xp.minimum(before, after), xp.minimum(xp.maximum(before, after), own))

        return Work(
            lambda: median_of_three(values, LAG)[LAG:-LAG],
            [by_arrays],
            operations=4 * values.size,
            traffic=2 * values.nbytes,
        )
