"""The iterations of Schynol and Pesavento's Algorithms 1 and 2, and of BBCD.

With loads Y, routing R, anomalies A, the CP model C and squared data weights w:

    Algorithm 1:  1/2 sum w (Y - C - R A)^2                     + penalties
    Algorithm 2:  1/2 sum w (Y - X - R A)^2 + nu/2 ||X - C||^2  + penalties
    penalties  =  lambda/2 sum ||factor||^2 + sum M |A|
"""

from dataclasses import dataclass, replace
from math import inf, prod, sqrt

import numpy as np

from gpuad.backend import algebra
from gpuad.backend.arrays import Array, namespace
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
    thresholds: Array  # M, (T, flows)
    ridge: Array | float  # lambda
    coupling: Array | float = 1.0  # nu
    nonnegative: bool = True  # whether X is clamped at 0

    def reweighted(self, factors: Array) -> "Problem":
        """The problem with w multiplied by `factors`."""
        weights = self.weights * factors
        return replace(self, weights=weights, curvature=self.routing.squared.to_flows(weights))

    def by_series(self) -> "Problem":
        """The same, with its cells in the order in which the steps are fastest."""
        names = "loads", "weights", "curvature", "thresholds"
        return replace(self, **{name: algebra.by_series(getattr(self, name)) for name in names})


@dataclass(frozen=True)
class State:
    """An iterate."""

    factors: cp.Factors
    model: Array  # C, (T, links)
    normal: Array  # X, (T, links); C itself in Algorithm 1
    anomalies: Array  # A, (T, flows)
    routed: Array  # R A, (T, links)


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
    anomalies = xp.zeros((len(loads), flows), dtype=loads.dtype, order="F")
    return State(factors, model, model, anomalies, xp.zeros_like(model))


def weighted_step(state: State, problem: Problem) -> State:
    """One iteration of Algorithm 1."""
    return _update_anomalies(_refit_weighted(state, problem), problem)


def augmented_step(state: State, problem: Problem, update_twice: bool = True) -> State:
    """One iteration of Algorithm 2. Its first iteration should be `weighted_step`."""

    def blend(model: Array) -> Array:
        floor = 0.0 if problem.nonnegative else -inf
        cells = problem.loads, state.routed, model, problem.weights
        return algebra.blend(*cells, problem.coupling, floor)

    normal = blend(state.model)
    factors = cp.fit_unweighted(state.factors, normal, problem.ridge / problem.coupling)
    model = cp.reconstruct(factors)
    if update_twice:
        normal = blend(model)
    return _update_anomalies(State(factors, model, normal, state.anomalies, state.routed), problem)


def coordinate_step(state: State, problem: Problem) -> State:
    """One iteration of BBCD: Algorithm 1's factors, then each flow's anomalies in turn."""
    state, routing = _refit_weighted(state, problem), problem.routing
    residual = problem.loads - state.routed - state.model
    anomalies = sweep_lasso(
        residual, problem.weights, state.anomalies, problem.thresholds, *routing.paths
    )
    return replace(state, anomalies=anomalies, routed=routing.to_links(anomalies))


def _update_anomalies(state: State, problem: Problem) -> State:
    anomalies, routed = algebra.move_anomalies(
        state.anomalies,
        state.routed,
        problem.loads,
        state.normal,
        problem.weights,
        problem.curvature,
        problem.thresholds,
        routing=problem.routing,
    )
    return State(state.factors, state.model, state.normal, anomalies, routed)


def _refit_weighted(state: State, problem: Problem) -> State:
    cleaned = problem.loads - state.routed
    factors = cp.fit_weighted(state.factors, cleaned, problem.weights, problem.ridge)
    model = cp.reconstruct(factors)
    return State(factors, model, model, state.anomalies, state.routed)
