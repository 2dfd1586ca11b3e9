"""A weighted ridge regression for each row of one CP factor.

With K the Khatri-Rao product of the other factors, row i solves (K' diag(w_i) K + ridge I) x = b_i.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import mul

import numpy as np

from gpuad.backend.arrays import Array, divide_or_zero
from gpuad_kernels import spd, tensor
from gpuad_kernels._arrays import on_gpu
from gpuad_kernels._cpu import limit_threads, run_split
from gpuad_kernels.descent import combine_components
from gpuad_kernels.descent.ridge import add_ridge

# Above this rank, on a CPU, conjugate gradients cost less than forming each row's Gram matrix.
MAX_DIRECT_RANK = 100
MAX_ITERATIONS = 60
TOLERANCES = {4: 1e-5, 8: 1e-9}  # by the bytes in a number


@dataclass(frozen=True)
class RowSystems:
    """The matrices of all rows. `factors[mode]` is ignored."""

    weights: Array
    factors: Sequence[Array]
    mode: int
    ridge: Array | float

    def factorise(self) -> Array:
        """Each row's Cholesky factor (rows, R, R) or, to iterate with, a typical row's inverse."""
        if not self._iterates:
            return spd.factor_spd(self._grams(), check=False)
        grams, mean = [], self.weights.mean()
        for mode, factor in self._others.items():
            profile = self.weights.mean(axis=tuple({self.mode, *self._others} - {mode}))
            scaled = factor * np.sqrt(divide_or_zero(profile, mean))[:, None]
            grams.append(scaled.T @ scaled)
        return spd.invert_spd(add_ridge(reduce(mul, grams, mean)[None], self.ridge), check=False)

    def solve(self, rhs: Array, factorised: Array | None = None) -> Array:
        """The solutions (rows, R), reusing the result of `factorise` if it is given."""
        if self._iterates:
            preconditioner = (self.factorise() if factorised is None else factorised)[0]
            solution = self._iterate_in_parts(rhs, preconditioner)
            if solution is not None:
                return solution
        elif factorised is not None:
            return spd.solve_factored(factorised, rhs)
        return spd.solve_spd(self._grams(), rhs, check=False)

    @property
    def _others(self) -> dict[int, Array]:
        return {mode: factor for mode, factor in enumerate(self.factors) if mode != self.mode}

    @property
    def _iterates(self) -> bool:
        return iterates(self.factors[self.mode - 1].shape[1], on_gpu(self.weights))

    def _grams(self) -> Array:
        return add_ridge(tensor.weighted_grams(self.weights, self.factors, self.mode), self.ridge)

    def _iterate_in_parts(self, rhs: Array, preconditioner: Array) -> Array | None:
        """Rows are independent, and products this small gain more from that than from BLAS."""

        def solve_part(start: int, stop: int) -> Array | None:
            weights = self.weights.take(range(start, stop), axis=self.mode)
            with limit_threads(1):
                return replace(self, weights=weights)._iterate(rhs[start:stop], preconditioner)

        parts = run_split(solve_part, len(rhs), self.weights.size * rhs.shape[1])
        return None if any(part is None for part in parts) else np.concatenate(parts)

    def _iterate(self, rhs: Array, preconditioner: Array) -> Array | None:
        """Conjugate gradients on all rows at once; None if some row does not converge."""
        solution, residual = np.zeros_like(rhs), rhs
        direction = residual @ preconditioner
        energy = np.vecdot(residual, direction)
        goal = TOLERANCES[rhs.itemsize] ** 2 * energy
        for _ in range(MAX_ITERATIONS):
            if np.all(energy <= goal):
                return solution
            factors = [self._others.get(mode, direction) for mode in range(len(self.factors))]
            cells = reconstruct(*factors).reshape(self.weights.shape) * self.weights
            image = tensor.mttkrp(cells, factors, self.mode) + self.ridge * direction
            length = divide_or_zero(energy, np.vecdot(direction, image))[:, None]
            solution, residual = solution + length * direction, residual - length * image
            smoothed = residual @ preconditioner
            before, energy = energy, np.vecdot(residual, smoothed)
            direction = smoothed + divide_or_zero(energy, before)[:, None] * direction
        return None


def iterates(rank: int, gpu: bool) -> bool:
    """Whether `RowSystems` uses conjugate gradients."""
    return rank > MAX_DIRECT_RANK and not gpu


def reconstruct(*factors: Array) -> Array:
    """The tensor of the CP factors, unfolded to (all modes but the last, the last)."""
    return reduce(tensor.khatri_rao, factors[:-1]) @ factors[-1].T


def reconstruct_by_series(*factors: Array) -> Array:
    """`reconstruct`, in Fortran order."""
    return (factors[-1] @ _components(factors[:-1])).T


def sum_all_times(cells: Array, times: Sequence[Array]) -> Array:
    """The MTTKRP of the last mode, for cells (steps, series): (series, R) in Fortran order."""
    return (_components(times) @ cells).T


def sum_other_times(by_step: Array, times: Sequence[Array], mode: int) -> Array:
    """Finish the MTTKRP of a time mode, from the last factor times the cells: (R, steps)."""
    rank, size = len(by_step), len(times[mode])
    if after := times[mode + 1 :]:
        faster = _components(after)
        by_step = by_step.reshape(rank, -1, faster.shape[1]) @ faster[:, :, None]
    if before := times[:mode]:
        by_step = _components(before)[:, None, :] @ by_step.reshape(rank, -1, size)
    return by_step.reshape(rank, size).T


def _components(factors: Sequence[Array]) -> Array:
    """The factors' Khatri-Rao product, transposed: (R, steps)."""
    if len(factors) > 1 and factors[0].flags.c_contiguous:  # As a weighted fit leaves them.
        return reduce(tensor.khatri_rao, factors).T
    return reduce(combine_components, [factor.T for factor in factors])
