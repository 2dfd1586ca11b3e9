"""The two-block ADMM for

    sum_i psi_i ||X_(i)||_* + l1 ||S||_1 + sum_k weight_k ||G_k S||_1

with X + S = Y on the observed cells or, in the noisy form, plus fidelity/2 ||Y - X - S||^2.
Each G_k acts along one mode. Multipliers are divided by the penalty rho.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from gpuad.backend.arrays import Array, divide_or_zero, namespace
from gpuad.core.loop import CHECK_EVERY
from gpuad.methods.unfolding import left_singular, mode_product

# rho doubles or halves while one residual is this many times the other, for so many iterations.
IMBALANCE = 5
ADAPTIVE_ITERATIONS = 30
# Later it only falls, where S still creeps towards a huge value while the constraints hold.
CREEPING_IMBALANCE = 30


@dataclass(frozen=True)
class Variation:
    """The penalty weight ||G S||_1, with the matrix G along one mode."""

    weight: float
    matrix: Array
    mode: int

    def apply(self, tensor: Array) -> Array:
        return mode_product(tensor, self.matrix, self.mode)

    def adjoint(self, tensor: Array) -> Array:
        return mode_product(tensor, self.matrix.T, self.mode)

    @cached_property
    def eigen(self) -> tuple[Array, Array]:
        """Of G' G."""
        return tuple(namespace(self.matrix).linalg.eigh(self.matrix.T @ self.matrix))


@dataclass(frozen=True)
class Problem:
    values: Array  # Y
    observed: Array
    psi: Sequence[float]  # one for each mode; a mode with 0 is left out
    sparsity: float
    variations: Sequence[Variation] = ()  # on different modes
    fidelity: float | None = None


@dataclass(frozen=True)
class State:
    normal: Array  # X
    sparse: Array  # S
    exact: Array  # W, the copy of S with exact zeros
    copies: dict[int, Array]  # X_i
    copy_duals: dict[int, Array]
    sparse_dual: Array
    varied: list[Array]  # G_k S
    variation_duals: list[Array]
    fit_dual: Array
    rho: Array
    error: Array  # the larger relative residual, when it was last measured


def start(problem: Problem) -> State:
    xp = namespace(problem.values)
    zeros = xp.zeros_like(problem.values)
    copies = {mode: zeros for mode, psi in enumerate(problem.psi) if psi}
    duals = [variation.apply(zeros) for variation in problem.variations]
    rho = problem.sparsity / (xp.mean(xp.abs(problem.values)) + 1e-3)
    return State(zeros, zeros, zeros, copies, copies, zeros, duals, duals, zeros, rho, rho * 0 + 1)


def step(state: State, problem: Problem, iteration: int, measure: bool = False) -> State:
    """One iteration. Every few, it measures the residuals and rebalances rho."""
    xp, rho, old = namespace(problem.values), state.rho, state.sparse
    tie = 1.0 if problem.fidelity is None else problem.fidelity / rho
    consensus = sum(state.copies[mode] - state.copy_duals[mode] for mode in state.copies)
    consensus = consensus / len(state.copies)
    # A missing cell of Y is an unknown of the first block, and takes the value that costs nothing.
    misfit = (problem.values - old - state.fit_dual - consensus) * problem.observed
    normal = consensus + tie / (len(state.copies) + tie) * misfit
    target = consensus + misfit + old - normal  # Y - X - its multiplier
    exact = _soft(old - state.sparse_dual, problem.sparsity / rho)
    pulls = [
        _soft(state.varied[k] - dual, problem.variations[k].weight / rho) + dual
        for k, dual in enumerate(state.variation_duals)
    ]

    copies, copy_duals = {}, {}
    for mode, dual in state.copy_duals.items():
        shifted = normal + dual
        copies[mode] = _shrink_singular(shifted, mode, problem.psi[mode] / rho)
        copy_duals[mode] = shifted - copies[mode]
    sparse_pull = exact + state.sparse_dual
    right = tie * target + sparse_pull
    for variation, pull in zip(problem.variations, pulls, strict=True):
        right += variation.adjoint(pull)
    sparse = _solve_smooth(right, 1 + tie, problem.variations)
    sparse_dual = sparse_pull - sparse
    varied = [variation.apply(sparse) for variation in problem.variations]
    duals = [pull - product for pull, product in zip(pulls, varied, strict=True)]
    fit_dual = sparse - target if problem.fidelity is None else state.fit_dual

    error = state.error
    if measure or iteration % CHECK_EVERY == CHECK_EVERY - 1:
        new = [*copy_duals.values(), sparse_dual, *duals, fit_dual]
        before = [
            *state.copy_duals.values(),
            state.sparse_dual,
            *state.variation_duals,
            state.fit_dual,
        ]
        primal = _distance(new, before)
        moved = _distance([*copies.values(), sparse], [*state.copies.values(), old])
        # From the mean magnitude, so that one huge value does not loosen the rule.
        size = xp.sum(xp.abs(problem.values)) / problem.values.size**0.5
        error = xp.maximum(primal, moved) / xp.maximum(size, 1)
        ratio = divide_or_zero(primal, moved)
        if iteration < ADAPTIVE_ITERATIONS:
            factor = xp.where(ratio > IMBALANCE, 2, xp.where(ratio * IMBALANCE < 1, 0.5, 1))
        else:
            factor = xp.where(ratio * CREEPING_IMBALANCE < 1, 0.25, 1)
        factor = xp.where(moved > 0, factor, 1).astype(old.dtype)
        rho = rho * factor
        for multiplier in new:
            multiplier /= factor
    return State(
        normal, sparse, exact, copies, copy_duals, sparse_dual, varied, duals, fit_dual, rho, error
    )


def _soft(values: Array, threshold: Array) -> Array:
    return values - namespace(values).clip(values, -threshold, threshold)


def _shrink_singular(tensor: Array, mode: int, threshold: Array) -> Array:
    """Soft-threshold the singular values of one unfolding."""
    values, vectors = left_singular(tensor, mode)
    kept = vectors * divide_or_zero(namespace(values).maximum(values - threshold, 0), values)
    if len(vectors) == len(values):
        return mode_product(tensor, kept @ vectors.T, mode)
    return mode_product(mode_product(tensor, vectors.T, mode), kept, mode)


def _solve_smooth(right: Array, diagonal: Array, variations: Sequence[Variation]) -> Array:
    """Solve (diagonal I + sum G' G) S = right, in the eigenvectors of each G' G."""
    for variation in variations:
        values, vectors = variation.eigen
        right = mode_product(right, vectors.T, variation.mode)
        diagonal = diagonal + values.reshape(-1, *[1] * (right.ndim - 1 - variation.mode))
    solution = right / diagonal
    for variation in variations:
        solution = mode_product(solution, variation.eigen[1], variation.mode)
    return solution


def _distance(first: Sequence[Array], second: Sequence[Array]) -> Array:
    xp = namespace(first[0])
    return xp.sqrt(sum(xp.linalg.norm(a - b) ** 2 for a, b in zip(first, second, strict=True)))
