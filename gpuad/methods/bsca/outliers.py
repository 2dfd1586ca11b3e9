"""A first guess at the gross anomalies.

Started from no anomalies, the low-rank model spends a component on each very large one, and the
iterations never take it back.
"""

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.backend.devices import to_host
from gpuad.core.routing import Routing
from gpuad.core.statistics import robust_deviation
from gpuad.methods.bsca.steps import Problem
from gpuad_kernels.lasso import sweep_lasso

GROSS_DEVIATIONS = 8
SWEEPS = 24
THRESHOLD_DECAY = 0.75


def gross_anomalies(
    problem: Problem, rough: Array, least: float = GROSS_DEVIATIONS
) -> Array | None:
    """The few flows (T, flows) that explain loads `least` deviations from `rough`, if any are."""
    xp = namespace(problem.loads)
    routing, observed, residual = problem.routing, problem.weights > 0, problem.loads - rough
    # The loads are in units of their noise, so no spread is below 1.
    spread = robust_deviation(residual, observed, least=1)
    beyond = observed & (xp.abs(residual) > least * spread)
    gross = np.flatnonzero(to_host(xp.any(beyond, axis=1)))
    if len(gross) == 0:
        return None
    gross, anomalies = xp.asarray(gross), xp.zeros_like(problem.curvature)
    weights = problem.weights[gross] / spread**2
    anomalies[gross] = _explain(residual[gross], weights, routing, least)
    return anomalies


def _explain(residual: Array, weights: Array, routing: Routing, least: float) -> Array:
    xp = namespace(residual)
    deviations = xp.sqrt(routing.squared.to_flows(weights))
    evidence = divide_or_zero(xp.abs(routing.to_flows(weights * residual)), deviations)

    # Lowering the threshold slowly lets the best flow of a step claim the anomaly first.
    level = xp.max(evidence, axis=1, keepdims=True)
    anomalies = xp.zeros_like(evidence)
    for _ in range(SWEEPS):
        level = xp.maximum(level * THRESHOLD_DECAY, least / 2)
        unexplained = residual - routing.to_links(anomalies)
        anomalies = sweep_lasso(unexplained, weights, anomalies, level * deviations, *routing.paths)
    return full_sizes(anomalies, anomalies != 0, residual, weights, routing)


def full_sizes(
    anomalies: Array, chosen: Array, residual: Array, weights: Array, routing: Routing
) -> Array:
    """Undo the shrinkage of the `chosen` cells, by a sweep of least squares on `residual`."""
    xp = namespace(anomalies)
    frozen = xp.where(chosen, anomalies.dtype.type(0), anomalies.dtype.type(xp.inf))
    anomalies = anomalies * chosen
    unexplained = residual - routing.to_links(anomalies)
    return sweep_lasso(unexplained, weights, anomalies, frozen, *routing.paths)
