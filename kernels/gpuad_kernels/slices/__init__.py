"""Statistics of every slice of a tensor (cycles, phases, series), each in one pass over the cells.

A result has a value for each cycle, then for each phase, then for each series. Cells that lie
series by series in memory go in without a copy.
"""

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace


def slice_variances(cells: Array, counts: Array) -> Array:
    """sum(x^2) / count - (sum(x) / count)^2, and at least 0. Cells that do not count must be 0."""
    cells, counts = _checked(cells, counts)
    variances = namespace(cells).empty_like(counts)
    engine_for(cells, __name__).slice_variances(cells, counts, variances)
    return variances


def slice_peaks(cells: Array, scales: Array) -> Array:
    """(2, slices): max |x|, and the same with each x times the `scales` of its two other slices.

    The `scales` must be positive, and no cell NaN.
    """
    cells, scales = _checked(cells, scales)
    peaks = namespace(cells).empty((2, len(scales)), cells.dtype)
    engine_for(cells, __name__).slice_peaks(cells, scales, peaks)
    return peaks


def _checked(cells: Array, by_slice: Array) -> list[Array]:
    if cells.ndim != 3 or by_slice.shape != (sum(cells.shape),):
        raise ValueError("Expected cells (cycles, phases, series), and a value for each slice.")
    return as_floats(cells.transpose(2, 0, 1), by_slice)
