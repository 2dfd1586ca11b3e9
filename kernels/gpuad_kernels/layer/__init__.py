"""The elementwise work of a solver's iteration, each in one or two passes over the cells.

`plain.py` has the same as array formulas, which torch differentiates.
"""

from importlib import import_module
from types import ModuleType

from gpuad_kernels._arrays import Array, as_floats, namespace, on_gpu


def bounded_exp(logs: Array, bound: float) -> Array:
    """exp(bound tanh(logs / bound)), for a bound of at most 8."""
    (logs,) = as_floats(logs)
    out = namespace(logs).empty_like(logs)
    _engine(logs).bounded_exp(logs.reshape(-1), logs.dtype.type(bound), out.reshape(-1))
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
    return direction, _engine(anomalies).best_response(*arrays, direction)


def line_moments(cells: Array) -> tuple[Array, Array]:
    """The sum and the sum of squares of each row, (2, rows), and of each column, (2, columns)."""
    (cells,) = as_floats(cells)
    by_row, by_column = _outputs(cells)
    _engine(cells).line_moments(cells, by_row, by_column)
    return by_row, by_column


def line_peaks(cells: Array, row_scales: Array, column_scales: Array) -> tuple[Array, Array]:
    """The largest magnitude of each row, plain and times `column_scales`; and so for columns."""
    cells, row_scales, column_scales = as_floats(cells, row_scales, column_scales)
    if cells.shape != (*row_scales.shape, *column_scales.shape):
        raise ValueError("Expected a scale for each row and for each column.")
    by_row, by_column = _outputs(cells)
    _engine(cells).line_peaks(cells, row_scales, column_scales, by_row, by_column)
    return by_row, by_column


def _outputs(cells: Array) -> list[Array]:
    return [namespace(cells).zeros((2, size), dtype=cells.dtype) for size in cells.shape]


def _engine(array: Array) -> ModuleType:
    return import_module(".cuda" if on_gpu(array) else ".cpu", __name__)
