"""A running median that skips missing values."""

from gpuad_kernels._arrays import Array, as_floats, namespace, on_gpu

MAX_HALF_WIDTH = 15


def running_median(values: Array, half_width: int) -> Array:
    """For each cell of `values` (T, n), the median of its column over t +- `half_width`.

    NaN is missing, and is the answer where a window holds nothing else.
    """
    (values,) = as_floats(values)
    if values.ndim != 2 or not 0 <= half_width <= MAX_HALF_WIDTH:
        raise ValueError(f"Expected values (T, n) and a half width from 0 to {MAX_HALF_WIDTH}.")
    if on_gpu(values):
        from gpuad_kernels.median.cuda import fill_medians
    else:
        from gpuad_kernels.median.cpu import fill_medians
    medians = namespace(values).empty_like(values)
    fill_medians(values, half_width, medians)
    return medians
