"""Log likelihood ratios, and the scores that they come to."""

import math

from gpuad_kernels._arrays import Array, as_cells, namespace
from gpuad_kernels.fused.loops import exp, log, over_cells, real

# Keeps exp from giving denormal numbers, which are slow.
MAX_LOG_GAP = 80


def add_ratios(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    return max(first, second) + log(real(1) + exp(-min(abs(first - second), real(MAX_LOG_GAP))))


def score_of(log_ratio: float) -> float:
    return math.sqrt(real(2) * add_ratios(log_ratio, real(0)))


def as_score(log_ratios: Array) -> Array:
    """(T, n): sqrt(2 log(1 + ratio)), which is positive, and near |z| when it is large."""
    (log_ratios,) = as_cells(log_ratios)
    scores = namespace(log_ratios).empty_like(log_ratios)
    over_cells(_score, scores, log_ratios, scores)
    return scores


def _score(t: int, i: int, log_ratios: Array, scores: Array) -> None:
    scores[t, i] = score_of(log_ratios[t, i])
