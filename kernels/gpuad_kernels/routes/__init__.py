"""Products of a sparse matrix with every step of a series, in the series' own order (T, n).

A matrix is given by rows, as `(starts, columns, entries)` of int64, int64 and reals.
"""

from typing import Any

from gpuad_kernels._arrays import Array, as_floats, engine_for, namespace

Sparse = tuple[Array, Array, Array]


def by_rows(matrix: Any) -> Sparse:
    """A SciPy sparse matrix in that form."""
    rows = matrix.tocsr()
    return rows.indptr.astype("int64"), rows.indices.astype("int64"), rows.data


def multiply_steps(matrix: Sparse, steps: Array) -> Array:
    """M x for each row x of `steps`: (T, columns) -> (T, rows)."""
    steps, entries = as_floats(steps, matrix[2])
    product = namespace(steps).empty((len(steps), len(matrix[0]) - 1), dtype=steps.dtype)
    engine_for(steps, __name__).multiply((*matrix[:2], entries), steps, product)
    return product


def multiply_through(first: Sparse, scales: Array, second: Sparse, steps: Array) -> Array:
    """`second` diag(s) `first` x for each row x of `steps` and s of `scales`."""
    steps, scales, inner, outer = as_floats(steps, scales, first[2], second[2])
    if scales.shape != (len(steps), len(first[0]) - 1):
        raise ValueError("Expected a scale for each step and each row of the first matrix.")
    product = namespace(steps).empty((len(steps), len(second[0]) - 1), dtype=steps.dtype)
    engine_for(steps, __name__).through(
        (*first[:2], inner), scales, (*second[:2], outer), steps, product
    )
    return product
