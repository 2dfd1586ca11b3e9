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


def spread_loads(
    loads: Array, weights: Array, paths: Sparse, crossings: Sparse, rounds: int
) -> Array:
    """(T, flows): from x = 1, so many `rounds` of x <- x R' (y / R x) / R' w, at each step.

    The `loads` y (T, links) are not negative, and 0 where their `weights` w are. `paths` is R' by
    rows, and `crossings` is R. A division by 0 gives 0.
    """
    loads, weights, by_flow, by_link = as_floats(loads, weights, paths[2], crossings[2])
    if loads.shape != weights.shape or loads.shape[1] != len(crossings[0]) - 1:
        raise ValueError("The loads and their weights do not fit the routing.")
    flows = namespace(loads).empty((len(loads), len(paths[0]) - 1), loads.dtype)
    matrices = (*paths[:2], by_flow), (*crossings[:2], by_link)
    engine_for(loads, __name__).spread_loads(loads, weights, *matrices, rounds, flows)
    return flows
