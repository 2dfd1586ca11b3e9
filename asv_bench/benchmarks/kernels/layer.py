"""The bounded exponential, beside the same as an array formula."""

from typing import ClassVar

import numpy as np

from gpuad_kernels.layer import bounded_exp, plain

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work


class BoundedExp(Kernel):
    sizes: ClassVar = {"300 x 210": (300, 210), "2,016 x 1,000": (2016, 1000)}
    peer = "NumPy"

    def work(self, device: str, precision: str, *shape: int) -> Work:
        xp = array_library(device)
        logs, terms = xp.asarray(np.random.default_rng(0).standard_normal((2, *shape), precision))
        args = terms[:, 0].copy(), terms[0], 6.0, terms[0, 0], 1 + abs(logs)
        return Work(
            lambda: bounded_exp(*args),
            [lambda: plain.bounded_exp(*args, xp=xp)],
            operations=(26 + 2 * 30) * logs.size,  # a logarithm and two exponentials
            traffic=2 * logs.nbytes,
        )
