"""The plain twins, for any array library `xp`. A `routing` has the products with R and R'."""

from collections.abc import Iterator
from functools import reduce
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from gpuad_kernels import descent
from gpuad_kernels._arrays import Array
from gpuad_kernels.descent.cell import MIN_CURVATURE
from gpuad_kernels.routes import by_rows


def blend(
    loads: Array,
    routed: Array,
    model: Array,
    weights: Array,
    coupling: Array,
    floor: float,
    xp: Any = np,
) -> Array:
    return xp.clip(
        (weights * (loads - routed) + coupling * model) / (weights + coupling), floor, None
    )


def flow_errors(residual: Array, weights: Array, routing: Any, xp: Any = np) -> tuple[Array, Array]:
    curvature = routing.squared.to_flows(weights)
    return routing.to_flows(weights * residual) / xp.clip(curvature, MIN_CURVATURE, None), curvature


def move_anomalies(
    anomalies: Array,
    routed: Array,
    loads: Array,
    normal: Array,
    weights: Array,
    curvature: Array,
    thresholds: Array,
    routing: Any,
    xp: Any = np,
) -> tuple[Array, Array]:
    weighted = weights * (loads - routed - normal)
    pull = routing.to_flows(weighted)
    direction, penalty_change = _best_response(anomalies, pull, curvature, thresholds, xp)
    shift = routing.to_links(direction)
    slope, bend = xp.sum(weighted * shift) - penalty_change, xp.sum(weights * shift * shift)
    length = xp.clip(slope / xp.where(bend > 0, bend, xp.inf), 0, 1)
    return anomalies + length * direction, routed + length * shift


def solve_ridge(rhs: Array, others: list[Array], ridge: float) -> Array:
    product = reduce(linalg.khatri_rao, others).astype(np.float64)
    return rhs @ np.linalg.inv(product.T @ product + ridge * np.eye(product.shape[1]))


def dense_routing(matrix: Array) -> Any:
    """The `routing` of a dense R."""
    return SimpleNamespace(
        to_links=lambda flows: flows @ matrix.T,
        to_flows=lambda loads: loads @ matrix,
        squared=SimpleNamespace(to_flows=lambda loads: loads @ matrix**2),
    )


def _best_response(
    anomalies: Array, pull: Array, curvature: Array, thresholds: Array, xp: Any = np
) -> tuple[Array, Array]:
    pull, seen = curvature * anomalies + pull, curvature > 0
    best = (pull - xp.clip(pull, -thresholds, thresholds)) * (seen / (xp.abs(curvature) + ~seen))
    return best - anomalies, xp.sum(thresholds * (xp.abs(best) - xp.abs(anomalies)))


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    matrix = (rng.random((5, 7)) * (rng.random((5, 7)) < 0.5)).astype(dtype)
    routing = dense_routing(matrix)
    paths, crossings = (by_rows(sparse.csr_array(each)) for each in (matrix.T, matrix))
    loads, model = rng.normal(size=(2, 21, 5)).astype(dtype)
    weights = (rng.random(loads.shape) * (rng.random(loads.shape) < 0.7)).astype(dtype)
    anomalies, thresholds = rng.normal(0, 0.3, (2, 21, 7)).astype(dtype)
    routed = routing.to_links(anomalies)
    for floor in (0.0, -np.inf):
        args: tuple[Any, ...] = loads, routed, model, weights, 0.7, floor
        yield f"blend, from {floor}", descent.blend, args, blend(*args)
    errors = flow_errors(loads, weights, routing)
    yield "flow_errors", descent.flow_errors, (loads, weights, paths), errors
    for label, seen in (("", weights), (", nothing seen", 0 * weights)):
        args = (
            anomalies,
            routed,
            loads,
            model,
            seen,
            routing.squared.to_flows(seen),
            abs(thresholds),
        )
        moved = move_anomalies(*args, routing)
        yield f"move_anomalies{label}", descent.move_anomalies, (*args, paths, crossings), moved
    for count in (1, 2, 3):
        rhs, *others = (rng.normal(size=(rows, 3)).astype(dtype) for rows in (19, 4, 3, 5))
        args = rhs, others[:count], 0.9
        yield f"solve_ridge, on {count}", descent.solve_ridge, args, solve_ridge(*args)
    wide = [rng.normal(size=(rows, 37)).astype(dtype) for rows in (5, 100, 9)]
    args = wide[0], wide[1:], 9.0
    yield "solve_ridge, on a long factor", descent.solve_ridge, args, solve_ridge(*args)
    args = others[0].T, others[2].T
    yield "combine_components", descent.combine_components, args, linalg.khatri_rao(*others[::2]).T
    failing = rhs, others[:2], -1e3
    yield "solve_ridge, failing", descent.solve_ridge, failing, np.full_like(rhs, np.nan)
