"""Statistics over the observed entries of each series, without leaving the device."""

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.fusion import fuse
from gpuad_kernels._arrays import by_columns, on_gpu
from gpuad_kernels.median import masked_median
from gpuad_kernels.series.order import MAD_TO_DEVIATION

# The half-width of the band that is drawn around an expected value.
BAND_DEVIATIONS = 3
# A series is never taken to be steadier than this share of its level.
MIN_RELATIVE_NOISE = 0.01
MIN_SERIES_FOR_COMMON_LEVEL = 8
# In units of `noise_scale`: less is rounding, and more would overflow float32 when squared.
MIN_SPREAD = 0.02
MAX_DEVIATIONS = 1e9


@fuse
def masked_mean(values: Array, observed: Array) -> Array:
    """Mean over the first axis, and 0 where nothing was observed."""
    counts = observed.sum(axis=0).astype(values.dtype)
    return divide_or_zero(np.where(observed, values, 0).sum(axis=0), counts)


def short_medians(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each series' median of host `cells` (T, n) that are not NaN, or 0; and whether it has any.

    The `cells` are sorted in place, which for a few steps is sooner than `masked_median` is set up.
    """
    steps, series = cells.shape
    if steps == 0:
        return np.zeros(series), np.zeros(series, bool)
    cells.sort(axis=0)
    if (whole := ~np.isnan(cells[-1])).all():
        return cells[(steps - 1) // 2] / 2 + cells[steps // 2] / 2, whole
    counts, each = steps - np.isnan(cells).sum(axis=0), np.arange(series)
    medians = cells[(counts - 1) // 2, each] / 2 + cells[counts // 2, each] / 2
    return np.where(counts > 0, medians, 0), counts > 0


def robust_deviation(residual: Array, observed: Array, least: float = 0.0) -> Array:
    """Each series' standard deviation about 0, from its median magnitude: (T, n) -> (n,)."""
    return masked_median(residual, observed, magnitudes=True, factor=MAD_TO_DEVIATION, least=least)


@fuse
def changes_over(values: Array, observed: Array, lag: int) -> tuple[Array, Array]:
    """(T - lag, n): the changes over so many steps, and where both of their ends were observed."""
    return values[lag:] - values[:-lag], observed[lag:] & observed[:-lag]


def step_noise(values: Array, observed: Array) -> Array:
    """Robust standard deviation of each series' step-to-step noise: (T, n) -> (n,)."""
    changes = changes_over(values, observed, 1)
    return masked_median(*changes, magnitudes=True, factor=MAD_TO_DEVIATION / 2**0.5)


def typical_size(values: Array, observed: Array) -> Array:
    """Each series' median magnitude, or its mean magnitude if it is mostly idle: (T, n) -> (n,)."""
    median = masked_median(values, observed, magnitudes=True)
    return median if not on_gpu(median) and median.all() else _or_mean(median, values, observed)


@fuse
def _or_mean(median: Array, values: Array, observed: Array) -> Array:
    return np.where(median > 0, median, masked_mean(np.abs(values), observed))


def rough_fit(values: Array, observed: Array) -> Array:
    """Each series' median, times the level that most series share at each step: (T, n)."""
    median = masked_median(values, observed)
    if values.shape[1] < MIN_SERIES_FOR_COMMON_LEVEL:
        return namespace(values).broadcast_to(median, values.shape)
    common = masked_median(*(part.T for part in shares_of(values, observed, median)))
    if by_columns(values):
        return _at_level(common, median[:, None]).T
    return _at_level(common[:, None], median)


@fuse
def shares_of(values: Array, observed: Array, levels: Array) -> tuple[Array, Array]:
    """The `values` (T, n) over their `levels` (n,), and where that means anything."""
    return divide_or_zero(values, levels), observed & (levels > 0)


@fuse
def _at_level(common: Array, median: Array) -> Array:
    rough = common * np.maximum(median, 0)
    rough += np.minimum(median, 0)
    return rough


def noise_scale(values: Array, observed: Array, rough: Array | None = None) -> Array:
    """A positive, rough size of each series' noise before any fit: (T, n) -> (n,).

    It is the smaller of two robust errors: that of the step before, and that of the `rough_fit`,
    which a caller that has it gives as `rough`.
    """
    error = robust_deviation(
        _less(values, rough_fit(values, observed) if rough is None else rough), observed
    )
    return _smaller_error(step_noise(values, observed), error, typical_size(values, observed))


@fuse
def _less(values: Array, fit: Array) -> Array:
    return values - fit


@fuse
def _smaller_error(first: Array, second: Array, typical: Array) -> Array:
    return fill_zeros(np.maximum(np.minimum(first, second), MIN_RELATIVE_NOISE * typical))


@fuse
def in_units(values: Array, units: Array) -> Array:
    """`values` over their noise, kept small enough to square in float32."""
    scaled = values / units
    return np.clip(scaled, -MAX_DEVIATIONS, MAX_DEVIATIONS, out=scaled)


@fuse
def fill_zeros(scales: Array) -> Array:
    """Give idle series the smallest scale among the others, or 1 if all are idle."""
    smallest = np.where(scales > 0, scales, np.inf).min()
    return np.where(scales > 0, scales, np.where(np.isfinite(smallest), smallest, 1))


def spread(residual: Array, observed: Array) -> Array:
    """Robust standard deviation of each series' residual, in units of `noise_scale`: (n,).

    A series that is mostly exact, such as an error counter, gets its root mean square instead, so
    that routine blips are not infinitely surprising.
    """
    xp = namespace(residual)
    size = xp.abs(residual)
    deviation = MAD_TO_DEVIATION * masked_median(size, observed)
    mean_square = masked_mean(xp.minimum(size, MAX_DEVIATIONS) ** 2, observed)
    return xp.where(deviation > MIN_SPREAD, deviation, xp.maximum(xp.sqrt(mean_square), MIN_SPREAD))
