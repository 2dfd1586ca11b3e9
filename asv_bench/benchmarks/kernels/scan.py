"""The three passes that the scan makes at every length."""

from typing import ClassVar

import numpy as np

from gpuad.backend.arrays import Array
from gpuad_kernels.scan import median_of_three, raise_significance, summarise_blocks

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work

LAG = 9
BLOCKS = 16
LIMIT = 3.0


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


class SummariseBlocks(Kernel):
    sizes: ClassVar = MedianOfThree.sizes
    peer = "NumPy"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        xp = array_library(device)
        values = xp.asarray(np.random.default_rng(0).standard_normal((steps, series), precision))

        def by_arrays() -> Array:
            blocks = values.reshape(BLOCKS, -1, series)
            spread = xp.minimum(xp.abs(blocks), LIMIT).sum(axis=1)
            return xp.stack([spread, blocks.max(axis=1), -blocks.min(axis=1)])

        return Work(
            lambda: xp.stack(summarise_blocks(values, BLOCKS, LIMIT)),
            [by_arrays],
            operations=5 * values.size,
            traffic=values.nbytes,
        )


class RaiseSignificance(Kernel):
    sizes: ClassVar = MedianOfThree.sizes
    peer = "NumPy"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        xp, rng = array_library(device), np.random.default_rng(0)
        values = xp.asarray(rng.standard_normal((steps, series), precision))
        curve = xp.full((2, series), 0.2, dtype=precision)

        def by_kernel() -> Array:
            best = xp.zeros_like(values)
            raise_significance(values, curve, curve, best)
            return best

        def by_arrays() -> Array:
            heights = xp.sqrt(xp.log1p(curve[0] * values**2) / curve[0])
            return xp.copysign(heights, values) * (heights > 1)

        return Work(by_kernel, [by_arrays], operations=10 * values.size, traffic=3 * values.nbytes)
