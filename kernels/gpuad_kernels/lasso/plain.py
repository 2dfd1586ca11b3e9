"""The plain twin of the lasso sweep."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from gpuad_kernels import lasso


def sweep_lasso(
    loads: np.ndarray,
    weights: np.ndarray,
    anomalies: np.ndarray,
    thresholds: np.ndarray,
    routing: np.ndarray,
) -> np.ndarray:
    """One sweep with dense routing, the residual worked out afresh for every flow."""
    sizes = anomalies.astype(np.float64)
    for t, flow in np.ndindex(sizes.shape):
        sizes[t, flow] = 0
        pull = np.sum(weights[t] * routing[:, flow] * (loads[t] - routing @ sizes[t]))
        curvature = np.sum(weights[t] * routing[:, flow] ** 2)
        if curvature > 0:
            sizes[t, flow] = np.sign(pull) * max(abs(pull) - thresholds[t, flow], 0) / curvature
    return sizes


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twin's answers."""
    steps, links, flows = 9, 5, 8
    routing = (rng.random((links, flows)) * (rng.random((links, flows)) < 0.5)).astype(dtype)
    routing[:, 3] = 0
    loads = rng.normal(size=(steps, links)).astype(dtype)
    weights = (rng.random((steps, links)) < 0.8).astype(dtype)
    anomalies = rng.normal(size=(steps, flows)).astype(dtype)
    thresholds = (0.3 * rng.random((steps, flows))).astype(dtype)
    columns = sparse.csc_array(routing)
    paths = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data
    args = (loads - anomalies @ routing.T, weights, anomalies, thresholds, *paths)
    expected = sweep_lasso(loads, weights, anomalies, thresholds, routing)
    yield "sweep_lasso", lasso.sweep_lasso, args, expected
    for _ in range(500):
        expected = sweep_lasso(loads, weights, expected, thresholds, routing)
    yield "sweep_lasso to convergence", lasso.sweep_lasso, (*args, 2000, 1e-13), expected

    # More flows than a GPU tries at once, with long runs that stay at zero.
    routing = (rng.random((links, 150)) < 0.5).astype(dtype)
    thresholds = np.where(rng.random((2, 150)) < 0.05, 0.1, 50).astype(dtype)
    columns = sparse.csc_array(routing)
    paths = columns.indptr.astype(np.int64), columns.indices.astype(np.int64), columns.data
    cells = loads[:2], weights[:2], np.zeros_like(thresholds), thresholds
    yield (
        "sweep_lasso, many flows",
        lasso.sweep_lasso,
        (*cells, *paths),
        sweep_lasso(*cells, routing),
    )
