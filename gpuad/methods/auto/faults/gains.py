"""Telling a counter with a wrong gain from a flow that crosses only its link, by their shapes.

A wrong gain k multiplies the link's ordinary wiggles, which the other links predict. A flow adds
wiggles of its own.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from gpuad.core.statistics import MAD_TO_DEVIATION
from gpuad.methods.auto.faults.record import Record

# Bits for bytes, counting twice, and wrong prefixes; and how near a gain must be to count as one.
ROUND_GAINS = (2, 8, 10, 100, 1000, 1024, 8000, 1e6)
ROUND_ERROR = 0.05
ROUND_SHARE = 0.9
GAIN_RANGE = 15  # of its logarithm
# The noise in the span is one of these multiples of its usual size. Under a wrong gain, the
# logarithm of that multiple has this deviation, and under added traffic, this cost.
NOISE_FACTORS = np.geomspace(0.01, 1e4, 100)
NOISE_SPREAD = 0.4
ANY_NOISE_COST = 2.0
# The other links predict a step to within this share of it.
PREDICTION_ERROR = 0.3  # fitted
# These shares of the steps that they predict do not cross the link: of calm ones, and of bursts.
FALSE_SHARES = (0.1, 0.8)
BURST_FACTOR = 3
# No model of the noise is good enough to count more steps than this.
MAX_INDEPENDENT_STEPS = 48
MAX_LEARNING_STEPS = 1024
RIDGE = 1e-3


class Prediction(NamedTuple):
    """A link's load (T,) given the others'."""

    loads: np.ndarray
    noise: float  # the usual step of its error
    bursts: np.ndarray  # (T,): True where the others jump far more than they usually do


def predict_link(record: Record, link: int, others: np.ndarray, during: slice) -> Prediction:
    """By regressing the steps of its residual on those of `others`, outside that span."""
    steps = np.flatnonzero(~np.isnan(np.diff(record.loads[:, link]))) + 1
    steps = steps[(steps < during.start) | (steps > during.stop)]
    steps = steps[:: len(steps) // MAX_LEARNING_STEPS + 1]
    changes = record.changes[steps][:, np.append(others, link)]
    if len(changes) <= 2 * len(others):
        return Prediction(record.expected[:, link], np.nan, np.zeros(len(record.loads), bool))
    # Each step counts the same, so that bursts teach the routes and do not swamp the rest.
    sizes = np.abs(changes).max(axis=1, keepdims=True)
    rows = changes / (sizes + np.median(sizes) + 1e-300)
    gram = rows.T @ rows
    ridge = np.diag(RIDGE * np.diag(gram)[:-1] + 1e-12)
    slopes = np.linalg.solve(gram[:-1, :-1] + ridge, gram[:-1, -1])
    noise = MAD_TO_DEVIATION * np.median(np.abs(changes[:, -1] - changes[:, :-1] @ slopes))
    weights = np.zeros(len(record.noise))
    weights[others] = slopes
    jumps = record.jumps @ np.abs(weights)
    bursts = jumps > BURST_FACTOR * np.median(jumps)
    return Prediction(record.expected[:, link] + record.filled @ weights, float(noise), bursts)


def weigh_gain(record: Record, link: int, others: np.ndarray, first: int, last: int) -> float:
    """The log odds of a wrong gain in this span, against added traffic."""
    prediction = predict_link(record, link, others, slice(first, last + 1))
    steps = record.around(first, last)
    steps = steps[~np.isnan(record.loads[steps, link])]
    loads, inside = record.loads[steps, link], (first <= steps) & (steps <= last)
    paired, noise = inside[1:] & inside[:-1], prediction.noise * record.scale[steps].mean()
    if not (noise > 0 and paired.any()):
        return -np.inf
    seen, foreseen = (np.diff(each)[paired] for each in (loads, prediction.loads[steps]))
    false = np.take(FALSE_SHARES, prediction.bursts[steps[1:][paired]])
    weight = min(MAX_INDEPENDENT_STEPS / len(seen), 1)

    @cache
    def likelihoods(gain: float) -> np.ndarray:
        usual = (gain * noise * NOISE_FACTORS[:, None]) ** 2
        variances = usual + (PREDICTION_ERROR * gain * foreseen) ** 2
        densities = (1 - false) * _density(seen - gain * foreseen, variances)
        return weight * np.log(densities + false * _density(seen, usual) + 1e-300).sum(axis=1)

    def odds(normal: np.ndarray) -> float:
        ratios = loads / np.maximum(normal, 1e-30)
        # The edges give the gain best, since the load has had no time to drift.
        sides = (
            (ratios[inside][:2], ratios[steps < first][-2:]),
            (ratios[inside][-2:], ratios[steps > last][:2]),
        )
        gains = [inner.mean() / outer.mean() for inner, outer in sides if outer.sum() > 0]
        gain = float(np.mean(gains) if gains else np.median(ratios[inside]))
        if not 1e-9 < gain < 1e9:
            return -np.inf
        scaled = np.max(likelihoods(gain) - (np.log(NOISE_FACTORS) / NOISE_SPREAD) ** 2 / 2)
        # A flow that made most of the link's wiggles takes them along when it falls.
        added = max(likelihoods(slope).max() for slope in {1, min(gain, 1)})
        return float(scaled + _log_prior(gain) - added + ANY_NOISE_COST)

    return max(odds(record.expected[steps, link]), odds(prediction.loads[steps]))


def _log_prior(gain: float) -> float:
    """Against that of a surge of the same size."""
    misses = (abs(np.log(gain)) - np.log(ROUND_GAINS)) / ROUND_ERROR
    density = np.exp(-(misses**2) / 2).mean() / (2 * ROUND_ERROR * (2 * np.pi) ** 0.5)
    return float(np.log(1 - ROUND_SHARE + ROUND_SHARE * GAIN_RANGE * density))


def _density(errors: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Student's t with four degrees of freedom, but for a constant."""
    base = 1 + errors**2 / 4 / variances
    return np.asarray(1 / (base * base * np.sqrt(base * variances)))
