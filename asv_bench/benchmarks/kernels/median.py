"""The medians. The running one has complete data, since its peer cannot skip gaps."""

from importlib import import_module
from typing import ClassVar

import numpy as np

from gpuad_kernels.median import masked_median, running_median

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


class MaskedMedian(Kernel):
    sizes: ClassVar = {"1,344 x 110": (1344, 110), "25,000 x 38": (25_000, 38)}
    peer = "nanmedian"

    def work(self, device, precision, steps, series):
        rng, xp = np.random.default_rng(0), array_library(device)
        values = xp.asarray(rng.standard_normal((steps, series), precision))
        observed = xp.asarray(rng.random(values.shape) < 0.95)
        with_gaps = xp.where(observed, values, xp.nan)
        return Work(
            lambda: masked_median(values, observed),
            [lambda: xp.nanmedian(with_gaps, axis=0)],
            operations=3.4 * values.size,  # the comparisons that quickselect expects
            traffic=values.nbytes + observed.nbytes,
        )
