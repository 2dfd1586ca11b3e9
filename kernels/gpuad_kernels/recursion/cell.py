"""One step of one series, compiled for the CPU and the GPU."""

from gpuad_kernels._arrays import Array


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
    far, near = lag - 1 + step % (2 * lag), lag - 1 + (step + lag) % (2 * lag)
    oldest = state[far, series]
    state[far, series] = value
    return state[near, series], oldest
