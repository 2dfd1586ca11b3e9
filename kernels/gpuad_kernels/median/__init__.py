"""Medians that skip missing values."""

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace
from gpuad_kernels.series.medians import masked_median

__all__ = ["masked_median", "running_median"]

MAX_HALF_WIDTH = 15


def running_median(values: Array, half_width: int) -> Array:
    """For each cell of `values` (T, n), the median of its column over t +- `half_width`.

    NaN is missing, and is the answer where a window holds nothing else.
    """
    (values,) = as_floats(values)
    if values.ndim != 2 or not 0 <= half_width <= MAX_HALF_WIDTH:
        raise ValueError(f"Expected values (T, n) and a half width from 0 to {MAX_HALF_WIDTH}.")
    medians = namespace(values).empty_like(values)
    engine_for(values, __name__).fill_medians(values, half_width, medians)
    return medians
