"""A thread a series, so that neighbouring threads read neighbouring cells at every step."""

from typing import Any

from numba import int64
from numba.types import UniTuple

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels._cuda_team import binder
from gpuad_kernels.recursion.cell import compare_cell, filter_cell, rate_step


@cuda.jit
def _accumulate(values: Array, factors: Array, state: Array, sums: Array) -> None:
    for series in range(cuda.grid(1), values.shape[1], cuda.gridsize(1)):
        total = state[series]
        for t in range(len(values)):
            sums[t, series] = total = factors[t, series] * total + values[t, series]
        state[series] = total


@cuda.jit
@binder.bound
def _filter(
    values: Array,
    persistence: Array,
    sudden: Array,
    outlying: float,
    one: float,
    state: Array,
    drift: Array,
    variance: Array,
) -> None:
    for series in range(cuda.grid(1), values.shape[1], cuda.gridsize(1)):
        kept, noise = persistence[series], sudden[series]
        for t in range(len(values)):
            found = filter_cell(values[t, series], series, kept, noise, outlying, one, state)
            drift[t, series], variance[t, series] = found


@cuda.jit
@binder.bound
def _rate(
    values: Array, tails: tuple[Array, Array], state: Array, step: int, spare: Array, out: Array
) -> None:
    for series in range(cuda.grid(1), values.shape[1], cuda.gridsize(1)):
        for t in range(len(values)):
            rate_step((values[t], out[t], spare), series, series + 1, step + t, tails, state)


@cuda.jit
@binder.bound
def _compare(
    errors: Array, floors: Array, fading: float, growth: float, state: Array, novelty: Array
) -> None:
    for series in range(cuda.grid(1), errors.shape[1], cuda.gridsize(1)):
        for t in range(len(errors)):
            error, floor = errors[t, series], floors[series]
            novelty[t, series] = compare_cell(error, series, floor, fading, growth, state)


def compare(errors: Array, *arguments: Array) -> None:
    """Fill the novelty."""
    launch(_compare, blocks_for(errors.shape[1]), errors, *arguments)


def accumulate(values: Array, *arguments: Array) -> None:
    """Fill the sums."""
    launch(_accumulate, blocks_for(values.shape[1]), values, *arguments)


def filter_drift(values: Array, *arguments: Array) -> None:
    """Fill the drift and its variance."""
    launch(_filter, blocks_for(values.shape[1]), values, *arguments)


def rate(values: Array, *arguments: Array) -> None:
    """Fill the significance."""
    launch(_rate, blocks_for(values.shape[1]), values, *arguments)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    row, table, curves = real[::1], real[:, ::1], real[:, :, ::1]
    return [
        (_accumulate, (table, table, row, table)),
        (_filter, (table, row, row, real, real, table, table, table)),
        (_compare, (table, row, real, real, row, table)),
        (_rate, (table, UniTuple(curves, 2), table, int64, row, table)),
    ]
