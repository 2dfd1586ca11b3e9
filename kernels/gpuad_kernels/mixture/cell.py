"""One cell's arithmetic before and after its exponentials, compiled for the CPU and the GPU.

Hypothesis 0 is noise. Densities are relative to that of the widest, which is never far from the
largest. `prior` is 1, and then the three sizes, rates and shares.
"""

import math

Reals = tuple[float, ...]


def compare(
    deviation: float, interference: float, noise: float, prior: Reals
) -> tuple[Reals, Reals]:
    """The four precisions, and the exponents of the first three densities."""
    one, calm, square = prior[0], interference + noise, deviation * deviation
    p0, p1, p2 = one / calm, one / (calm + prior[1] * noise), one / (calm + prior[2] * noise)
    p3 = one / max(calm + prior[3] * noise, square)
    half = square / (one + one)
    return (p0, p1, p2, p3), (half * (p3 - p0), half * (p3 - p1), half * (p3 - p2))


def conclude(
    deviation: float,
    interference: float,
    noise: float,
    precisions: Reals,
    exponentials: Reals,
    prior: Reals,
) -> Reals:
    """The likelihood ratio but for the first exponential, and the other four results."""
    p0, p1, p2, p3 = precisions
    one, square, width = prior[0], deviation * deviation, math.sqrt(p0 / p3)
    d1, d2 = math.sqrt(p1 / p3) * exponentials[1], math.sqrt(p2 / p3) * exponentials[2]
    w0 = (one - prior[4] - prior[5] - prior[6]) * width * exponentials[0]
    w1, w2, w3 = prior[4] * d1, prior[5] * d2, prior[6]
    scale = one / (w0 + w1 + w2 + w3)
    m0, m1, m2, m3 = w0 * scale * p0, w1 * scale * p1, w2 * scale * p2, w3 * scale * p3
    precision = m0 + m1 + m2 + m3
    return (
        (prior[7] * d1 + prior[8] * d2 + prior[9]) / width,
        deviation * (one - (interference + noise) * precision),
        max(one / precision - interference, noise),
        noise * (square * (m0 * p0 + m1 * p1 + m2 * p2) + m3 * (square * p3)),
        noise * precision,
    )
