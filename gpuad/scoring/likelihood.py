"""Weighing a flow's reading: noise alone, or noise plus an anomaly of unknown size."""

from typing import NamedTuple

from gpuad.backend.arrays import Array
from gpuad.scoring.whitening import Reading
from gpuad_kernels.mixture import weigh_mixture

# An anomaly's variance, as a multiple of the flow's usual variance. The last grows to fit any
# reading.
SIZES = (12.0, 150.0, 2000.0)
# How often a cell holds an anomaly of each size, and how much each size counts in the score.
RATES = (0.01, 0.003, 0.001)
SHARES = (0.4, 0.3, 0.3)


class Verdict(NamedTuple):
    """The posterior of each cell. All arrays are (T, flows)."""

    log_ratio: Array  # log p(reading | anomaly) - log p(reading | noise)
    size: Array  # the anomaly's mean
    variance: Array  # the variance that other flows should expect of this one
    # The likelihood rises with the noise variance where the first exceeds the second.
    seen_noise: Array
    expected_noise: Array


def weigh(reading: Reading, noise: Array) -> Verdict:
    """Compare N(0, c + v) with a mixture of N(0, c + v + s), for interference c and noise v.

    The anomaly variances s are multiples of v.
    """
    cells = reading.deviation, reading.interference, noise
    return Verdict(*weigh_mixture(*cells, SIZES, RATES, SHARES))
