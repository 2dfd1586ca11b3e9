"""The operations that solvers are written against.

Each runs our kernels on NumPy and CuPy arrays. `gpuad.learn` registers differentiable versions for
torch tensors, so that training runs the solvers' own steps. The kernels are fastest on cells
(T, n) in Fortran order, and give that order back.
"""

from collections.abc import Sequence
from functools import singledispatch
from typing import Protocol

from gpuad.backend import rows
from gpuad.backend.arrays import Array, namespace
from gpuad_kernels import descent, layer, slices, tensor
from gpuad_kernels._arrays import as_floats
from gpuad_kernels.routes import Sparse

reconstruct = singledispatch(rows.reconstruct_by_series)
sum_all_times = singledispatch(rows.sum_all_times)
solve_ridge = singledispatch(descent.solve_ridge)
blend = singledispatch(descent.blend)
slice_variances = singledispatch(slices.slice_variances)
slice_peaks = singledispatch(slices.slice_peaks)


class Routes(Protocol):
    """R' and R by rows."""

    @property
    def paths(self) -> Sparse: ...

    @property
    def crossings(self) -> Sparse: ...


def by_series(cells: Array) -> Array:
    """`cells` in the order that is fastest for the kernels."""
    return namespace(cells).asarray(cells, order="F")


@singledispatch
def flow_errors(residual: Array, weights: Array, routing: Routes) -> tuple[Array, Array]:
    """See `gpuad_kernels.descent`."""
    return descent.flow_errors(residual, weights, routing.paths)


@singledispatch
def move_anomalies(*cells: Array, routing: Routes) -> tuple[Array, Array]:
    """See `gpuad_kernels.descent`."""
    arguments = *cells, routing.paths, routing.crossings
    return descent.move_anomalies(*arguments)


@singledispatch
def bounded_exp(
    by_step: Array,
    by_series: Array,
    bound: float,
    slope: Array = None,
    cells: Array = None,
    offset: float = 0.0,
) -> Array:
    """See `gpuad_kernels.layer`."""
    turned = None if cells is None else cells.T
    return layer.bounded_exp(by_series, by_step, bound, slope, turned, offset).T


@singledispatch
def solve_rows(
    weights: Array, target: Array, factors: Sequence[Array], mode: int, ridge: Array | float
) -> Array:
    """The factor of one mode that fits `target` best; see `gpuad.backend.rows`."""
    weights, target, *factors = as_floats(weights, target, *factors)
    rhs = tensor.mttkrp(weights * target, factors, mode)
    return rows.RowSystems(weights, factors, mode, ridge).solve(rhs)
