"""The score of the Numenta Anomaly Benchmark, in its standard profile.

Lavin and Ahmad, "Evaluating real-time anomaly detection algorithms", ICMLA 2015.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpuad.core.period import DAY
from gpuad.datasets.incidents import recordings
from gpuad.evaluation.protocols import Figures
from gpuad.evaluation.suites.matching import spans

# (values (T, 1), steps in a day) -> scores (T,), each from its own step and the earlier ones
StepScorer = Callable[[np.ndarray, int], np.ndarray]

FALSE_ALARM_COST = 0.11
MISS_COST = 1.0
# Alarms in the first steps of a file count for nothing.
PROBATION_SHARE, MAX_PROBATION = 0.15, 750
# From this many widths after a window, an alarm costs in full.
FAR_WIDTHS = 3


class Gains(NamedTuple):
    """What each alarm adds to a file's sum, once the threshold is down to its score."""

    scores: np.ndarray
    gains: np.ndarray
    windows: int


def score_nab(scorer: StepScorer, positions: slice = slice(None)) -> Figures:
    """At the best threshold, as NAB has it; and with each half of the files at the other's."""
    files = []
    for values, labels in recordings("nab", positions):
        day = round(DAY / pd.Series(values.index).diff().median())
        files.append(weigh_alarms(scorer(values.to_numpy(), day), labels))
    threshold, halves = best_threshold(files), (files[::2], files[1::2])
    crossed = sum(total(own, best_threshold(other)) for own, other in (halves, halves[::-1]))
    best = (1 + MISS_COST) * sum(file.windows for file in files)
    score = 100 * total(files, threshold) / best
    return {"NAB": score, "held out": 100 * crossed / best, "threshold": threshold}


def weigh_alarms(scores: np.ndarray, labels: np.ndarray) -> Gains:
    """Of one file, whose `labels` (T,) are True in its windows. NaN raises no alarm.

    A window counts its first alarm, at sigma(y) / sigma(-1) for the place y from -1 at its start to
    0 at its end, with sigma(y) = 2 / (1 + exp(5 y)) - 1. An alarm y widths after it costs sigma(y).
    """
    steps, scores = np.arange(len(scores)), np.nan_to_num(scores.astype(float), nan=-np.inf)
    probation = min(int(PROBATION_SHARE * len(steps)), MAX_PROBATION)
    gains, windows = np.full(len(steps), -FALSE_ALARM_COST), 0
    for first, last in spans(labels, gap=1):
        past = (steps[last + 1 :] - last) / max(last - first, 1)
        gains[last + 1 :] = FALSE_ALARM_COST * np.where(past < FAR_WIDTHS, _sigma(past), -1)
        gains[first : last + 1] = 0
        if len(inside := steps[max(first, probation) : last + 1]):
            # Only a score above all earlier ones can be the first alarm, in place of a later one.
            highest = np.maximum.accumulate(scores[inside])
            records = inside[np.append(True, highest[1:] > highest[:-1])]
            worth = _sigma((records - last - 1) / (last + 1 - first)) / _sigma(-1) + MISS_COST
            gains[records], windows = worth - np.append(worth[1:], 0), windows + 1
    counts = (steps >= probation) & (scores > -np.inf)
    return Gains(scores[counts], gains[counts], windows)


def total(files: Sequence[Gains], threshold: float) -> float:
    """The sum of the alarms at or above the `threshold`, over that of no alarm at all."""
    return float(sum(file.gains[file.scores >= threshold].sum() for file in files))


def best_threshold(files: Sequence[Gains]) -> float:
    """The one with the highest `total`."""
    scores = np.concatenate([[np.inf], *(file.scores for file in files)])
    gains = np.concatenate([[0], *(file.gains for file in files)])
    levels, places = np.unique(-scores, return_inverse=True)
    return float(-levels[np.cumsum(np.bincount(places, gains)).argmax()])


def _sigma(places: np.ndarray | float) -> np.ndarray:
    return -np.tanh(2.5 * np.asarray(places))
