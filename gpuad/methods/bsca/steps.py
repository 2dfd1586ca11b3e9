"""The iterations of Schynol and Pesavento's Algorithms 1 and 2, and of BBCD.

With loads Y, routing R, anomalies A, the CP model C and squared data weights w:

    Algorithm 1:  1/2 sum w (Y - C - R A)^2                     + penalties
    Algorithm 2:  1/2 sum w (Y - X - R A)^2 + nu/2 ||X - C||^2  + penalties
    penalties  =  lambda/2 sum ||factor||^2 + sum M |A|
"""

from dataclasses import dataclass, replace
from math import prod, sqrt

import numpy as np

from gpuad.backend import algebra
from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.routing import Routing
from gpuad.methods import cp
from gpuad_kernels.lasso import sweep_lasso

START_NOISE = 0.1


@dataclass(frozen=True)
class Problem:
    """The data and the penalties of one iteration."""

    loads: Array  # Y, (T, links)
    routing: Routing
    weights: Array  # w, (T, links), 0 where not observed
    curvature: Array  # (R * R)' w, (T, flows)
    thresholds: Array | float  # M, a number or (T, flows)
    ridge: Array | float  # lambda
    coupling: Array | float = 1.0  # nu
    nonnegative: bool = True  # whether X is clamped at 0

    def reweighted(self, factors: Array) -> "Problem":
        """The problem with w multiplied by `factors`."""
        weights = self.weights * factors
        return replace(self, weights=weights, curvature=self.routing.squared.to_flows(weights))


@dataclass(frozen=True)
class State:
    """An iterate."""

    factors: cp.Factors
    model: Array  # C, (T, links)
    normal: Array  # X, (T, links); C itself in Algorithm 1
    anomalies: Array  # A, (T, flows)


def start(problem: Problem, shape: tuple[int, ...], rank: int, seed: int) -> State:
    """No anomalies, and nearly constant factors of equal norm whose model is the mean load."""
    loads, flows = problem.loads, problem.routing.flows
    xp = namespace(loads)
    seen = problem.weights > 0
    level = float(xp.sum(xp.abs(loads) * seen) / xp.maximum(xp.sum(seen), 1))
    # Drawn on the host, so that every device gives the same answer.
    rng = np.random.default_rng(seed)
    norm = (level * sqrt(prod(shape)) / rank) ** (1 / len(shape))
    draws = [norm / sqrt(size) * rng.normal(1, START_NOISE, (size, rank)) for size in shape]
    factors = tuple(xp.asarray(draw, dtype=loads.dtype) for draw in draws)
    model = cp.reconstruct(factors)
    return State(factors, model, model, xp.zeros((len(loads), flows), dtype=loads.dtype))


def weighted_step(state: State, problem: Problem) -> State:
    """One iteration of Algorithm 1."""
    factors, model, residual = _refit_weighted(state, problem)
    return State(factors, model, model, update_anomalies(state.anomalies, residual, problem))


def augmented_step(state: State, problem: Problem, update_twice: bool = True) -> State:
    """One iteration of Algorithm 2. Its first iteration should be `weighted_step`."""
    cleaned = problem.loads - problem.routing.to_links(state.anomalies)
    normal = _blend(cleaned, state.model, problem)
    factors = cp.fit_unweighted(state.factors, normal, problem.ridge / problem.coupling)
    model = cp.reconstruct(factors)
    if update_twice:
        normal = _blend(cleaned, model, problem)
    anomalies = update_anomalies(state.anomalies, cleaned - normal, problem)
    return State(factors, model, normal, anomalies)


def coordinate_step(state: State, problem: Problem) -> State:
    """One iteration of BBCD: Algorithm 1's factors, then each flow's anomalies in turn."""
    factors, model, residual = _refit_weighted(state, problem)
    thresholds = namespace(model).broadcast_to(problem.thresholds, state.anomalies.shape)
    anomalies = sweep_lasso(
        residual, problem.weights, state.anomalies, thresholds, *problem.routing.paths
    )
    return State(factors, model, model, anomalies)


def update_anomalies(anomalies: Array, residual: Array, problem: Problem) -> Array:
    """Move A towards every flow's own best response, by the step that minimises a bound."""
    xp = namespace(anomalies)
    weighted = problem.weights * residual
    direction, penalty_change = algebra.best_response(
        anomalies, problem.routing.to_flows(weighted), problem.curvature, problem.thresholds
    )
    shift = problem.routing.to_links(direction)
    slope = xp.sum(weighted * shift) - penalty_change
    length = divide_or_zero(slope, xp.sum(problem.weights * shift * shift))
    return anomalies + xp.clip(length, 0, 1) * direction


def _refit_weighted(state: State, problem: Problem) -> tuple[cp.Factors, Array, Array]:
    cleaned = problem.loads - problem.routing.to_links(state.anomalies)
    factors = cp.fit_weighted(state.factors, cleaned, problem.weights, problem.ridge)
    model = cp.reconstruct(factors)
    return factors, model, cleaned - model


def _blend(cleaned: Array, model: Array, problem: Problem) -> Array:
    """X = (w D + nu C) / (w + nu)."""
    weights, coupling = problem.weights, problem.coupling
    normal = (weights * cleaned + coupling * model) / (weights + coupling)
    return namespace(normal).clip(normal, 0, None) if problem.nonnegative else normal
