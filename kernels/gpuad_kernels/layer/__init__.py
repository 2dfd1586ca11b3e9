"""The unrolled network's bounded exponential, in one pass over the cells.

`plain.py` has the same as array formulas, which torch differentiates.
"""

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace


def bounded_exp(
    by_row: Array,
    by_column: Array,
    bound: float,
    slope: Array = None,
    cells: Array = None,
    offset: float = 0.0,
) -> Array:
    """exp(bound tanh(x / bound)), (rows, columns).

    x is `by_row` + `by_column`, plus the 0-d `slope` times log(`cells` + `offset`), if given.
    That sum must be positive. The relative error is about `bound` roundings.
    """
    xp, shape = namespace(by_row), (len(by_row), len(by_column))
    if cells is None:
        slope, cells = by_row[:0], xp.empty((0, 0), dtype=by_row.dtype)
    elif cells.shape != shape:
        raise ValueError("Expected a term for each row and for each column.")
    by_row, by_column, slope, cells = as_floats(by_row, by_column, slope.reshape(-1), cells)
    out = xp.empty(shape, dtype=cells.dtype)
    real = out.dtype.type
    engine_for(out, __name__).bounded_exp(
        by_row, by_column, slope, cells, real(offset), real(bound), out
    )
    return out
