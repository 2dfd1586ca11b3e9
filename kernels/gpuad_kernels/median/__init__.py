"""Medians that skip missing values."""

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace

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


def masked_median(values: Array, observed: Array) -> Array:
    """The median over the first axis of the `observed` reals, and 0 where there are none."""
    lower, upper, _ = masked_middles(values, observed)
    return lower / 2 + upper / 2


def masked_middles(values: Array, observed: Array) -> tuple[Array, Array, Array]:
    """As `masked_median`: the lower and the upper median, and how many were observed."""
    xp, shape = namespace(values, observed), values.shape
    if observed.shape != shape:
        raise ValueError(f"Expected observed of shape {shape}, got {observed.shape}.")
    if values.size == 0:
        none = xp.zeros(shape[1:], dtype=values.dtype)
        return none, none, none.astype(xp.int64)
    cells = values.reshape(len(values), -1), observed.reshape(len(values), -1)
    lower, upper, counts = engine_for(values, __name__).middle_values(*cells)
    return lower.reshape(shape[1:]), upper.reshape(shape[1:]), counts.reshape(shape[1:])
