"""One step of one series, compiled for the CPU and the GPU."""

import math

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.significance import middle, raised


def filter_cell(
    value: float,
    series: int,
    persistence: float,
    sudden: float,
    outlying: float,
    one: float,
    state: Array,
) -> tuple[float, float]:
    """The forecast and the variance of its error; see `filter_drift`."""
    kept = persistence * persistence
    mean = persistence * state[0, series]
    doubt = kept * state[1, series] + (one - kept) * (one - sudden)
    state[0, series], state[1, series] = mean, doubt
    error, variance = value - mean, doubt + sudden
    square = error * error / (variance * outlying * outlying)
    # Not true of NaN either. Further out, the weight is nothing and its powers could overflow.
    if square < outlying * outlying * outlying:
        gain = doubt / variance / (one + square * square * square * square)
        state[0, series], state[1, series] = mean + gain * error, doubt - gain * doubt
    return mean, variance


def shift_in(value: float, series: int, lag: int, step: int, state: Array) -> tuple[float, float]:
    """Store a level's value, and return those of `lag` and of twice `lag` steps before."""
    place = step % (2 * lag)
    far, near = lag - 1 + place, place - 1 if place >= lag else place + 2 * lag - 1
    oldest = state[far, series]
    state[far, series] = value
    return state[near, series], oldest


def rate_cell(
    own: float, series: int, step: int, stretch: Array, heaviness: Array, state: Array
) -> float:
    """The significance of the rarest span that ends at this value; see `rate_spans`."""
    best = zero = own - own
    median, side, lag = own, 1 if own < zero else 0, 1
    for level in range(len(stretch)):
        if level:
            near, far = shift_in(median, series, lag, step, state)
            median, lag = middle(far, near, median), 3 * lag
        place = level, side, series
        best = raised(middle(zero, median, own), stretch[place], heaviness[place], best)
    return best


def compare_cell(
    error: float, series: int, floor: float, fading: float, growth: float, state: Array
) -> float:
    """The error's novelty; see `rate_novelty`."""
    worst = max(state[series], floor)
    size = floor - floor if math.isnan(error) else abs(error)
    state[series] = max(worst * fading, min(size, worst * growth))
    return size / worst
