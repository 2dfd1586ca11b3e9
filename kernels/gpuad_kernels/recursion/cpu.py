"""Threads take ranges of series, and the inner loops run along them."""

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import Binder
from gpuad_kernels._cpu import jit, run_split
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.fused.cpu import arithmetic
from gpuad_kernels.recursion.cell import compare_cell, filter_cell, rate_step

_bound = Binder(subroutine, arithmetic(np.float64)).bound


@jit
def _accumulate_range(
    start: int, stop: int, values: Array, factors: Array, state: Array, sums: Array
) -> None:
    for t in range(len(values)):
        for series in range(start, stop):
            sums[t, series] = state[series] = factors[t, series] * state[series] + values[t, series]


@jit
@_bound
def _filter_range(
    start: int,
    stop: int,
    values: Array,
    persistence: Array,
    sudden: Array,
    outlying: float,
    one: float,
    state: Array,
    drift: Array,
    variance: Array,
) -> None:
    for t in range(len(values)):
        for series in range(start, stop):
            drift[t, series], variance[t, series] = filter_cell(
                values[t, series], series, persistence[series], sudden[series], outlying, one, state
            )


@jit
@_bound
def _rate_range(
    start: int,
    stop: int,
    values: Array,
    tails: tuple[Array, Array],
    state: Array,
    step: int,
    spare: Array,
    significance: Array,
) -> None:
    for t in range(len(values)):
        rate_step((values[t], significance[t], spare), start, stop, step + t, tails, state)


@jit
@_bound
def _compare_range(
    start: int,
    stop: int,
    errors: Array,
    floors: Array,
    fading: float,
    growth: float,
    state: Array,
    novelty: Array,
) -> None:
    for t in range(len(errors)):
        for series in range(start, stop):
            error, floor = errors[t, series], floors[series]
            novelty[t, series] = compare_cell(error, series, floor, fading, growth, state)


def compare(errors: Array, *arguments: Array) -> None:
    """Fill the novelty."""
    run_split(_compare_range, errors.shape[1], 4 * errors.size, errors, *arguments)


def accumulate(values: Array, *arguments: Array) -> None:
    """Fill the sums."""
    run_split(_accumulate_range, values.shape[1], values.size, values, *arguments)


def filter_drift(values: Array, *arguments: Array) -> None:
    """Fill the drift and its variance."""
    run_split(_filter_range, values.shape[1], 10 * values.size, values, *arguments)


def rate(values: Array, *arguments: Array) -> None:
    """Fill the significance."""
    run_split(_rate_range, values.shape[1], 40 * values.size, values, *arguments)
