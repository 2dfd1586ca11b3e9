"""Log likelihood ratios, and the scores that they come to."""

import math

from gpuad_kernels.fused.loops import exp, log, real

# Keeps exp from giving denormal numbers, which are slow.
MAX_LOG_GAP = 80


def add_ratios(first: float, second: float) -> float:
    """log(exp(first) + exp(second))."""
    return max(first, second) + log(real(1) + exp(-min(abs(first - second), real(MAX_LOG_GAP))))


def score_of(log_ratio: float) -> float:
    return math.sqrt(real(2) * add_ratios(log_ratio, real(0)))
