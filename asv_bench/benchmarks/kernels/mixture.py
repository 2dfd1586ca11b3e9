"""The posterior of every cell under the default detector's mixture."""

from typing import ClassVar

import numpy as np

from gpuad_kernels.mixture import weigh_mixture

from ..harness.devices import array_library
from ..harness.kernel import Kernel, Work, bytes_of

SIZES, RATES, SHARES = (10.0, 100.0, 1000.0), (0.02, 0.01, 0.005), (0.5, 0.3, 0.2)


def by_formulas(xp, deviation, interference, noise):
    """The same in the arrays' own precision. The plain twin is too careful to be a fair peer."""
    square, calm = deviation * deviation, interference + noise
    variances = xp.stack([calm + size * noise for size in (0, *SIZES)])
    variances[-1] = xp.maximum(variances[-1], square)
    precisions = 1 / variances
    densities = xp.sqrt(precisions) * xp.exp(square / 2 * (precisions[-1] - precisions))
    weights = xp.asarray([1 - sum(RATES), *RATES], noise.dtype)[:, None, None] * densities
    weights *= precisions / weights.sum(axis=0)
    precision = weights.sum(axis=0)
    anomalous = sum(share * density for share, density in zip(SHARES, densities[1:], strict=True))
    return (
        xp.log(anomalous / densities[0]),
        deviation * (1 - calm * precision),
        xp.maximum(1 / precision - interference, noise),
        noise * square * (weights * precisions).sum(axis=0),
        noise * precision,
    )


class WeighMixture(Kernel):
    sizes: ClassVar = {"1,344 x 110": (1344, 110), "50 x 20,000": (50, 20_000)}
    peer = "NumPy"

    def work(self, device, precision, *shape):
        xp, rng = array_library(device), np.random.default_rng(0)
        host = np.stack([rng.normal(0, 2, shape), *rng.uniform(1, 2, (2, *shape))])
        cells = xp.asarray(host, precision)
        return Work(
            lambda: weigh_mixture(*cells, SIZES, RATES, SHARES),
            [lambda: by_formulas(xp, *cells)],
            # Three exponentials of 32 operations, and Bayes' rule around them.
            operations=(3 * 32 + 80) * cells[0].size,
            traffic=bytes_of(cells) + 5 * cells[0].nbytes,
        )
