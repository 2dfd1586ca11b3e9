"""The elementwise work of a solver's iteration, each in one or two passes over the cells.

`plain.py` has the same as array formulas, which torch differentiates.
"""

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace


def bounded_exp(
    by_row: Array, by_column: Array, bound: float, slope: Array = None, cells: Array = None
) -> Array:
    """exp(bound tanh(x / bound)), (rows, columns), for a bound of at most 8.

    x is `by_row` + `by_column`, plus the 0-d `slope` times the log of positive `cells`, if given.
    """
    xp, shape = namespace(by_row), (len(by_row), len(by_column))
    if cells is None:
        slope, cells = by_row[:0], xp.empty((0, 0), dtype=by_row.dtype)
    elif cells.shape != shape:
        raise ValueError("Expected a term for each row and for each column.")
    *arrays, cells = as_floats(by_row, by_column, slope.reshape(-1), cells)
    out = xp.empty(shape, dtype=cells.dtype)
    engine_for(out, __name__).bounded_exp(*arrays, cells, cells.dtype.type(bound), out)
    return out


def best_response(
    anomalies: Array, pull: Array, curvature: Array, thresholds: Array
) -> tuple[Array, Array]:
    """With B = soft(c A + pull, M) / c, and 0 where c = 0: B - A, and sum M (|B| - |A|).

    All are (T, flows), but `thresholds` may be anything that broadcasts to that.
    """
    xp = namespace(anomalies)
    if getattr(thresholds, "shape", ()) != anomalies.shape:
        thresholds = xp.zeros_like(anomalies) + thresholds
    arrays = as_floats(anomalies, pull, curvature, thresholds)
    if {array.shape for array in arrays} != {anomalies.shape} or anomalies.ndim != 2:
        raise ValueError("Expected arrays of one shape, (T, flows).")
    direction = xp.empty_like(arrays[0])
    return direction, engine_for(anomalies, __name__).best_response(*arrays, direction)


def line_moments(cells: Array) -> tuple[Array, Array]:
    """The sum and the sum of squares of each row, (2, rows), and of each column, (2, columns)."""
    (cells,) = as_floats(cells)
    by_row, by_column = _outputs(cells)
    engine_for(cells, __name__).line_moments(cells, by_row, by_column)
    return by_row, by_column


def line_peaks(cells: Array, row_scales: Array, column_scales: Array) -> tuple[Array, Array]:
    """The largest magnitude of each row, plain and times `column_scales`; and so for columns."""
    cells, row_scales, column_scales = as_floats(cells, row_scales, column_scales)
    if cells.shape != (*row_scales.shape, *column_scales.shape):
        raise ValueError("Expected a scale for each row and for each column.")
    by_row, by_column = _outputs(cells)
    engine_for(cells, __name__).line_peaks(cells, row_scales, column_scales, by_row, by_column)
    return by_row, by_column


def _outputs(cells: Array) -> list[Array]:
    return [namespace(cells).zeros((2, size), dtype=cells.dtype) for size in cells.shape]
