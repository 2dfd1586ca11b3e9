"""The plain twin of `invert_covariance`: dense products at each step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import covariance


def invert_covariance(
    present: np.ndarray,
    link_variances: np.ndarray,
    common: np.ndarray,
    flow_variances: np.ndarray,
    routing: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of the kernel, but with dense routing in place of the paths."""
    inverses, precisions = [], []
    for t, seen in enumerate(present):
        rows, shared = routing.astype(np.float64) * seen[:, None], common[t] * seen
        matrix = rows * flow_variances[t] @ rows.T + np.outer(shared, shared)
        matrix += np.diag(covariance.DIAGONAL_MARGIN * matrix.diagonal() + link_variances[t])
        inverses.append(np.linalg.inv(matrix))
        precisions.append(np.sum(rows * (inverses[-1] @ rows), axis=0))
    return np.array(inverses), np.array(precisions)


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    steps, links, flows = 3, 5, 19
    routing = (rng.random((links, flows)) * (rng.random((links, flows)) < 0.5)).astype(dtype)
    present = (rng.random((steps, links)) < 0.8).astype(dtype)
    link_variances, common = rng.uniform(0.2, 1, (2, steps, links)).astype(dtype)
    cells = present, link_variances, common, rng.random((steps, flows)).astype(dtype)
    columns = sparse.csc_array(routing)
    paths = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data
    answer = invert_covariance(*cells, routing)
    yield "invert_covariance", covariance.invert_covariance, (*cells, *paths), answer
