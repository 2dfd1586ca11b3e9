"""One step of one series, compiled for the CPU and the GPU."""

import math

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import log, pick
from gpuad_kernels.fused.significance import middle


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


def rate_step(
    rows: tuple[Array, Array, Array],
    first: int,
    stop: int,
    step: int,
    tails: tuple[Array, Array],
    state: Array,
) -> None:
    """For the series from `first` to `stop`, the significance of the rarest span that ends now.

    The `rows` are the step's values, the result, and scratch. See `rate_spans`.
    """
    part, lag = slice(first, stop), 1
    zero, one = state.dtype.type(0), state.dtype.type(1)
    own, best, medians = rows[0][part], rows[1][part], rows[2][part]
    for i in range(len(own)):
        best[i], medians[i] = 0, own[i]
    for level in range(len(tails[0])):
        if level:
            place = step % (2 * lag)
            far = state[lag - 1 + place][part]
            near = state[place - 1 if place >= lag else place + 2 * lag - 1][part]
            for i in range(len(own)):
                far[i], medians[i] = medians[i], middle(far[i], near[i], medians[i])
            lag *= 3
        a_rise, a_fall = tails[0][level, 0][part], tails[0][level, 1][part]
        h_rise, h_fall = tails[1][level, 0][part], tails[1][level, 1][part]
        for i in range(len(own)):
            span, falls = middle(zero, medians[i], own[i]), own[i] < zero
            square = log(one + pick(falls, a_fall[i], a_rise[i]) * span * span)
            best[i] = max(best[i], square / pick(falls, h_fall[i], h_rise[i]))
    for i in range(len(own)):
        best[i] = pick(best[i] > one, math.copysign(math.sqrt(best[i]), own[i]), zero)


def compare_cell(
    error: float, series: int, floor: float, fading: float, growth: float, state: Array
) -> float:
    """The error's novelty; see `rate_novelty`."""
    worst = max(state[series], floor)
    size = floor - floor if math.isnan(error) else abs(error)
    state[series] = max(worst * fading, min(size, worst * growth))
    return size / worst
