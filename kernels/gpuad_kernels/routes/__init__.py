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
