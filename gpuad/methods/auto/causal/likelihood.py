"""Weighing a flow's reading: noise alone, or noise plus an anomaly of unknown size."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace
from gpuad.methods.auto.causal.whitening import Reading
from gpuad_kernels.mixture import weigh_mixture

# An anomaly's variance, as a multiple of the flow's usual variance. The last grows to fit any
# reading.
SIZES = (12.0, 150.0, 2000.0)
# How often a cell holds an anomaly of each size, and how much each size counts in the score.
RATES = (0.01, 0.003, 0.001)
SHARES = (0.4, 0.3, 0.3)
# All flows move at once, and would take turns explaining each other away at a full step.
EXPLAINING_RATE = 0.4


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


def inflate(inflation: Array, wanted: Array) -> Array:
    """One round of explaining away: move each cell's factor on its variance towards `wanted`."""
    xp = namespace(wanted)  # A power takes several times as long as these two.
    return inflation * xp.exp(EXPLAINING_RATE * xp.log(wanted / inflation))


def credit_shared_blame(
    found: Verdict, reading: Reading, calm: Reading, variances: Array, inflation: Array
) -> Verdict:
    """Score a flow at least by its part of an anomaly, in the `calm` reading of no inflation.

    Flows that look alike explain each other away, however large the anomaly that they share.
    """
    xp = namespace(variances)
    claimed = variances * (inflation - 1)
    part = reading.deviation * claimed / (reading.interference + variances + claimed)
    part = xp.where(xp.abs(part) > xp.abs(found.size), part, found.size)
    square = part**2 / (calm.interference + variances)
    credited = (square > 9) & (square / 4 - 2 > found.log_ratio)
    return found._replace(
        log_ratio=xp.where(credited, square / 4 - 2, found.log_ratio),
        size=xp.where(credited, part, found.size),
    )
