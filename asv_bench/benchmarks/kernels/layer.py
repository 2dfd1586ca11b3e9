"""The fused elementwise work of a solver's iteration, beside the same as array formulas."""

import numpy as np

from gpuad_kernels import layer
from gpuad_kernels.layer import plain

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work

SIZES = {"300 x 210": (300, 210), "2,016 x 1,000": (2016, 1000)}


def random_cells(device, precision, count, shape):
    cells = np.random.default_rng(0).standard_normal((count, *shape), precision)
    return array_library(device).asarray(cells)


def beside_formula(name, device, args, operations_a_cell, passes):
    cells = next(array for array in args if getattr(array, "ndim", 0) == 2)
    return Work(
        lambda: getattr(layer, name)(*args),
        [lambda: getattr(plain, name)(*args, xp=array_library(device))],
        operations=operations_a_cell * cells.size,
        traffic=passes * cells.nbytes,
    )


class BoundedExp(Kernel):
    sizes, peer = SIZES, "NumPy"

    def work(self, device, precision, *shape):
        logs, terms = random_cells(device, precision, 2, shape)
        args = terms[:, 0].copy(), terms[0], 6.0, terms[0, 0], 1 + abs(logs)
        # A logarithm of 9 terms, and two exponentials of 13 terms and seven squarings.
        return beside_formula("bounded_exp", device, args, 26 + 2 * 32 + 9, passes=2)


class BestResponse(Kernel):
    sizes, peer = SIZES, "NumPy"

    def work(self, device, precision, *shape):
        sizes, pull, curvature, thresholds = random_cells(device, precision, 4, shape)
        args = sizes, pull, 1 + abs(curvature), abs(thresholds)
        return beside_formula("best_response", device, args, 13, passes=5)


class LineMoments(Kernel):
    sizes, peer = SIZES, "NumPy"

    def work(self, device, precision, *shape):
        (cells,) = random_cells(device, precision, 1, shape)
        return beside_formula("line_moments", device, (cells,), 5, passes=1)


class LinePeaks(Kernel):
    sizes, peer = SIZES, "NumPy"

    def work(self, device, precision, *shape):
        cells, scales = random_cells(device, precision, 2, shape)
        args = cells, abs(scales[:, 0]), abs(scales[0])
        return beside_formula("line_peaks", device, args, 7, passes=1)
