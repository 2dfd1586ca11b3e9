"""The running median. It has complete data, since its peer cannot skip gaps."""

from importlib import import_module
from typing import ClassVar

import numpy as np

from gpuad_kernels.median import running_median

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work


class RunningMedian(Kernel):
    sizes: ClassVar = {
        "1,344 x 110, width 7": (1344, 110, 3),
        "672 x 1,000, width 25": (672, 1000, 12),
    }
    peer = "SciPy"

    def work(self, device, precision, steps, series, reach):
        rng, width = np.random.default_rng(0), 2 * reach + 1
        values = array_library(device).asarray(rng.standard_normal((steps, series), precision))
        ndimage = import_module("scipy.ndimage" if device == "cpu" else "cupyx.scipy.ndimage")
        # The two treat the ends differently.
        return Work(
            lambda: running_median(values, reach)[reach:-reach],
            [lambda: ndimage.median_filter(values, size=(width, 1))[reach:-reach]],
            operations=values.size * width * (width - 1),  # a minimum and a maximum a pair
            traffic=2 * values.nbytes,
        )
