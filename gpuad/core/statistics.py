"""Statistics over the observed entries of each series, without leaving the device."""

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad_kernels._arrays import on_gpu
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


def masked_mean(values: Array, observed: Array) -> Array:
    """Mean over the first axis, and 0 where nothing was observed."""
    xp = namespace(values)
    counts = xp.sum(observed, axis=0).astype(values.dtype)
    return divide_or_zero(xp.sum(xp.where(observed, values, 0), axis=0), counts)


def column_median(values: Array) -> Array:
    """Of every step: (T, n) -> (n,)."""
    return masked_median(values, namespace(values).ones_like(values, dtype=bool))


def robust_deviation(residual: Array, observed: Array) -> Array:
    """Each series' standard deviation about 0, from its median magnitude: (T, n) -> (n,)."""
    return MAD_TO_DEVIATION * masked_median(residual, observed, magnitudes=True)


def step_noise(values: Array, observed: Array) -> Array:
    """Robust standard deviation of each series' step-to-step noise: (T, n) -> (n,)."""
    return robust_deviation(values[1:] - values[:-1], observed[1:] & observed[:-1]) / 2**0.5


def typical_size(values: Array, observed: Array) -> Array:
    """Each series' median magnitude, or its mean magnitude if it is mostly idle: (T, n) -> (n,)."""
    xp = namespace(values)
    median = masked_median(values, observed, magnitudes=True)
    if not on_gpu(median) and median.all():
        return median
    return xp.where(median > 0, median, masked_mean(xp.abs(values), observed))


def rough_fit(values: Array, observed: Array) -> Array:
    """Each series' median, times the level that most series share at each step: (T, n)."""
    xp = namespace(values)
    median = masked_median(values, observed)
    if values.shape[1] < MIN_SERIES_FOR_COMMON_LEVEL:
        return xp.broadcast_to(median, values.shape)
    common = masked_median(divide_or_zero(values, median).T, (observed & (median > 0)).T)
    rough = xp.multiply(common[:, None], xp.maximum(median, 0), out=xp.empty_like(values))
    rough += xp.minimum(median, 0)
    return rough


def noise_scale(values: Array, observed: Array) -> Array:
    """A positive, rough size of each series' noise before any fit: (T, n) -> (n,).

    It is the smaller of two robust errors: that of the step before, and that of `rough_fit`.
    """
    xp = namespace(values)
    error = robust_deviation(values - rough_fit(values, observed), observed)
    noise = xp.minimum(step_noise(values, observed), error)
    return fill_zeros(xp.maximum(noise, MIN_RELATIVE_NOISE * typical_size(values, observed)))


def in_units(values: Array, units: Array) -> Array:
    """`values` over their noise, kept small enough to square in float32."""
    scaled = values / units
    return namespace(values).clip(scaled, -MAX_DEVIATIONS, MAX_DEVIATIONS, out=scaled)


def fill_zeros(scales: Array) -> Array:
    """Give idle series the smallest scale among the others, or 1 if all are idle."""
    xp = namespace(scales)
    smallest = xp.min(xp.where(scales > 0, scales, xp.inf))
    return xp.where(scales > 0, scales, xp.where(xp.isfinite(smallest), smallest, 1))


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
