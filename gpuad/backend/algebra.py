"""The operations that solvers are written against.

Each runs our kernels on NumPy and CuPy arrays. `gpuad.learn` registers differentiable versions for
torch tensors, so that training runs the solvers' own steps.
"""

from collections.abc import Sequence
from functools import singledispatch

from gpuad.backend import rows
from gpuad.backend.arrays import Array
from gpuad_kernels import layer, spd, tensor

reconstruct = singledispatch(rows.reconstruct)
mttkrp = singledispatch(tensor.mttkrp)
best_response = singledispatch(layer.best_response)
bounded_exp = singledispatch(layer.bounded_exp)
line_moments = singledispatch(layer.line_moments)
line_peaks = singledispatch(layer.line_peaks)


@singledispatch
def solve_spd(grams: Array, rhs: Array) -> Array:
    """See `gpuad_kernels.solve_spd`. A failed system gives NaN."""
    return spd.solve_spd(grams, rhs, check=False)


@singledispatch
def solve_rows(
    weights: Array, target: Array, factors: Sequence[Array], mode: int, ridge: Array | float
) -> Array:
    """The factor of one mode that fits `target` best; see `gpuad.backend.rows`."""
    rhs = mttkrp(weights * target, factors, mode)
    return rows.RowSystems(weights, factors, mode, ridge).solve(rhs)
