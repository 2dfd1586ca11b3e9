"""Weighing a flow's reading: noise alone, or noise plus an anomaly of unknown size."""

from typing import NamedTuple

from gpuad.backend.arrays import Array, namespace, row_blocks
from gpuad.scoring.whitening import Reading

# An anomaly's variance, as a multiple of the flow's usual variance. The last grows to fit any
# reading.
SIZES = (12.0, 150.0, 2000.0)
# How often a cell holds an anomaly of each size, and how much each size counts in the score.
RATES = (0.01, 0.003, 0.001)
SHARES = (0.4, 0.3, 0.3)
# Keeps exp from giving denormal numbers, which are slow.
MIN_LOG_DENSITY = -40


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
    xp = namespace(noise)
    inputs = xp.broadcast_arrays(reading.deviation, reading.interference, noise)
    verdict = Verdict(*(xp.empty_like(noise) for _ in Verdict._fields))
    for steps in row_blocks(noise):
        deviation, interference, variance = (array[steps] for array in inputs)
        block = _weigh(Reading(deviation, interference), variance)
        for whole, part in zip(verdict, block, strict=True):
            whole[steps] = part
    return verdict


def _weigh(reading: Reading, noise: Array) -> Verdict:
    xp = namespace(noise)
    square = reading.deviation**2
    calm = reading.interference + noise
    totals = [calm, *(calm + size * noise for size in SIZES)]
    totals[-1] = xp.maximum(totals[-1], square)
    precisions = [1 / total for total in totals]
    # Densities are relative to the widest, which is never far from the largest.
    exponents = [square * (precisions[-1] - precision) / 2 for precision in precisions[:-1]]
    widths = [xp.sqrt(totals[-1] * precision) for precision in precisions[:-1]]
    densities = [
        width * xp.exp(xp.maximum(exponent, MIN_LOG_DENSITY))
        for width, exponent in zip(widths, exponents, strict=True)
    ] + [1.0]
    anomalous = sum(share * density for share, density in zip(SHARES, densities[1:], strict=True))

    weights = [r * density for r, density in zip((1 - sum(RATES), *RATES), densities, strict=True)]
    whole = sum(weights)
    weighted = [weight * precision for weight, precision in zip(weights, precisions, strict=True)]
    mean_precision = sum(weighted) / whole
    surprise = sum(w * (square * p) for w, p in zip(weighted, precisions, strict=True)) / whole
    return Verdict(
        log_ratio=xp.log(anomalous / widths[0]) - exponents[0],
        size=reading.deviation * (1 - calm * mean_precision),
        variance=xp.maximum(1 / mean_precision - reading.interference, noise),
        seen_noise=noise * surprise,
        expected_noise=noise * mean_precision,
    )
