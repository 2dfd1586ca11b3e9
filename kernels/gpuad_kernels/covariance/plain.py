"""The plain twin of whitening: a dense inverse at each step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import covariance


def whiten(*arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The arguments of the kernel, but with dense routing in place of the last three."""
    residual, present, link_variances, common, flow_variances, routing = arrays
    pull, precision = np.zeros(residual.shape), np.zeros(flow_variances.shape)
    for t, seen in enumerate(present > 0):
        rows = routing[seen].astype(np.float64)
        matrix = rows * flow_variances[t] @ rows.T + np.outer(common[t, seen], common[t, seen])
        matrix += np.diag(covariance.DIAGONAL_MARGIN * matrix.diagonal() + link_variances[t, seen])
        inverse = np.linalg.inv(matrix)
        pull[t, seen] = inverse @ residual[t, seen]
        precision[t] = np.sum(rows * (inverse @ rows), axis=0)
    return pull, precision


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    steps, links, flows = 3, 5, 19
    routing = (rng.random((links, flows)) * (rng.random((links, flows)) < 0.5)).astype(dtype)
    present = (rng.random((steps, links)) < 0.8).astype(dtype)
    residual, link_variances, common = rng.uniform(0.2, 1, (3, steps, links)).astype(dtype)
    cells = residual, present, link_variances, common, rng.random((steps, flows)).astype(dtype)
    columns = sparse.csc_array(routing)
    paths = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data
    for function in (covariance.whiten, covariance.whiten_in_chunks):
        yield function.__name__, function, (*cells, *paths), whiten(*cells, routing)
