"""The statistics of a tensor's slices, beside the same as array formulas."""

from typing import ClassVar

import numpy as np

from gpuad_kernels import slices
from gpuad_kernels.slices import plain

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work

SIZES = {"14 x 96 x 110": (14, 96, 110)}


def beside_formula(name: str, device: str, precision: str, shape: tuple[int, ...]) -> Work:
    xp, (cycles, phases, series) = array_library(device), shape
    by_series = np.random.default_rng(0).standard_normal((series, cycles, phases), precision)
    cells = xp.asarray(by_series).transpose(1, 2, 0)
    sizes = plain.slice_sums(xp.ones_like(cells), xp)
    return Work(
        lambda: getattr(slices, name)(cells, sizes),
        [lambda: getattr(plain, name)(cells, sizes, xp)],
        operations=6 * cells.size,
        traffic=cells.nbytes,
    )


class SliceVariances(Kernel):
    sizes: ClassVar = SIZES
    peer = "NumPy"

    def work(self, device: str, precision: str, *shape: int) -> Work:
        return beside_formula("slice_variances", device, precision, shape)


class SlicePeaks(Kernel):
    sizes: ClassVar = SIZES
    peer = "NumPy"

    def work(self, device: str, precision: str, *shape: int) -> Work:
        return beside_formula("slice_peaks", device, precision, shape)
