"""What TensorDet and the autoencoders share: a scale, and keeping the largest residuals."""

from gpuad.backend.arrays import Array, namespace
from gpuad.core.errors import InputError, require_positive
from gpuad.core.statistics import noise_scale

# The papers scale all series alike. No series counts as quieter than this share of the typical
# one, so that bursts of nearly idle series do not take every place among the largest residuals.
QUIET_SHARE = 0.3


def series_units(values: Array, observed: Array) -> Array:
    """(series,): each series' noise, with a floor."""
    xp, noise = namespace(values), noise_scale(values, observed)
    return xp.maximum(noise, QUIET_SHARE * xp.median(noise))


def ordinary_cells(residual: Array, observed: Array, outliers: int) -> Array:
    """The observed cells, less the `outliers` with the largest residuals."""
    xp = namespace(residual)
    sizes = xp.abs(residual) * observed
    place = sizes.size - 1 - outliers
    return observed & (sizes <= xp.partition(sizes.reshape(-1), place)[place])


def count_outliers(share: float, observed: Array) -> int:
    require_positive("outlier_share", share, or_zero=True)
    if share >= 0.5:
        raise InputError(f"outlier_share must be under 0.5, not {share!r}.")
    return int(share * int(observed.sum()))
