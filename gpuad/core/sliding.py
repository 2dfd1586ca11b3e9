"""Sums and medians over a window that slides through time."""

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import rough_fit, step_noise
from gpuad_kernels.median import running_median

MEDIAN_SAMPLES_A_SIDE = 12
GROSS_DEVIATIONS = 6


def flank_sum(values: Array, reach: int, gap: int = 0) -> Array:
    """For each step, the sum over the steps more than `gap` and at most `reach` away."""
    xp = namespace(values)
    steps, width = len(values), reach - gap
    margin = xp.zeros((reach, *values.shape[1:]), dtype=values.dtype)
    # Doubling, because differences of a running total lose everything after one huge value.
    blocks, size, done, sums = xp.concatenate([margin, values, margin]), 1, 0, 0
    count = steps + reach + gap + 1
    while size <= width:
        if width & size:
            sums = sums + blocks[done : done + count]
            done += size
        if 2 * size <= width:
            blocks = blocks[:-size] + blocks[size:]
        size *= 2
    return sums[:steps] + sums[-steps:]  # type: ignore[index]


def window_median(values: Array, observed: Array, reach: int) -> tuple[Array, Array]:
    """The median of the observed values within `reach` steps, or 0; and where there were any.

    Long windows are sampled at every few steps.
    """
    xp = namespace(values)
    steps, series = values.shape
    stride = max(1, -(-reach // MEDIAN_SAMPLES_A_SIDE))
    padding = xp.full((-steps % stride, series), xp.nan, dtype=values.dtype)
    cells = xp.concatenate([xp.where(observed, values, xp.nan), padding])
    medians = running_median(cells.reshape(-1, stride * series), reach // stride)
    medians = medians.reshape(-1, series)[:steps]
    found = ~xp.isnan(medians)
    return xp.where(found, medians, 0), found


def without_outliers(values: Array, observed: Array) -> tuple[Array, Array]:
    """Fill gaps and brief, gross outliers by a running median; and say where nothing was filled.

    `values` is in units of `noise_scale`.
    """
    xp, rough = namespace(values), rough_fit(values, observed)
    # A step with nothing observed has no level of its own.
    present = xp.any(observed, axis=1, keepdims=True)
    rough = xp.where(present, rough, window_median(rough, observed | present, 3)[0])
    rest = values - rough
    usual = window_median(rest, observed, 3)[0]
    limit = GROSS_DEVIATIONS * xp.maximum(step_noise(rest, observed), 1)
    ordinary = observed & (xp.abs(rest - usual) < limit)
    return xp.where(ordinary, values, rough + usual), ordinary
