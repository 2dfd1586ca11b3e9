"""The programs that take a series at a time, against NumPy or their plain twins."""

from typing import ClassVar

import numpy as np

from gpuad_kernels.series import plain, plain_reading
from gpuad_kernels.series.medians import masked_median
from gpuad_kernels.series.tails import rate_spans

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work

LEVELS = 5


class MaskedMedian(Kernel):
    sizes: ClassVar = {"2,016 x 1,000": (2016, 1000), "25,000 x 38": (25_000, 38)}
    peer = "nanmedian"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        rng, xp = np.random.default_rng(0), array_library(device)
        values = xp.asarray(rng.standard_normal((series, steps), precision)).T
        observed = xp.asarray(rng.random((series, steps)) < 0.95).T
        with_gaps = xp.where(observed, values, xp.nan)
        return Work(
            lambda: masked_median(values, observed),
            [lambda: xp.nanmedian(with_gaps, axis=0)],
            operations=3.4 * values.size,  # the comparisons that quickselect expects
            traffic=values.nbytes + observed.nbytes,
        )


class RateSpans(Kernel):
    sizes: ClassVar = {"2,016 x 100": (2016, 100)}
    peer = "its plain twin"

    def work(self, device: str, precision: str, steps: int, series: int) -> Work:
        host, _ = plain.draw_series(steps, series, precision, np.random.default_rng(0))
        xp, tails = array_library(device), np.full((LEVELS, 2), 0.2)
        values, curves = xp.asarray(host), xp.full((LEVELS, 2, series), 0.2, precision)
        return Work(
            lambda: rate_spans(values, curves, curves),
            [lambda: np.stack([plain_reading.rate_spans(own, tails, tails) for own in host.T], 1)],
            operations=LEVELS * 25 * host.size,
            traffic=2 * host.nbytes,
        )
