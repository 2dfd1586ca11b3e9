"""Threads take blocks of steps, and the inner loops run along a block's steps, in vectors.

Arrays are (n, T). Indices are unsigned, since a test for counting from the end prevents vectors.
"""

import numpy as np
from numba import int64, uint64

from gpuad_kernels._arrays import Array
from gpuad_kernels._binding import versioned
from gpuad_kernels._cpu import jit
from gpuad_kernels._crew import in_parts, parts_for
from gpuad_kernels._subroutines import subroutine
from gpuad_kernels.descent import Loads, cell
from gpuad_kernels.descent.cell import respond
from gpuad_kernels.descent.cpu_ridge import solve_ridge
from gpuad_kernels.routes import Sparse

__all__ = ["blend", "combine_components", "flow_errors", "move_anomalies", "solve_ridge"]

# The links' rows of a block stay in cache; much shorter rows would be slow to fetch. Sums are kept
# by block, so that the number of threads does not change them.
BLOCK_STEPS = 768

_blend_cell, _flow_error, _weighted, _respond = (
    subroutine(function, forceinline=True)
    for function in (cell.blend, cell.flow_error, cell.weighted_residual, respond)
)


@jit
@versioned
def blend(
    loads: Array,
    routed: Array,
    model: Array,
    weights: Array,
    normal: Array,
    coupling: float,
    floor: float,
) -> None:
    for i in range(len(loads)):
        normal[i] = _blend_cell(loads[i] - routed[i], model[i], weights[i], coupling, floor)


@jit
def combine_components(slower: Array, faster: Array, out: Array) -> None:
    for r in range(len(out)):
        for i in range(slower.shape[1]):
            weight = slower[r, i]
            for j in range(faster.shape[1]):
                out[r, i, j] = weight * faster[r, j]


def flow_errors(
    residual: Array,
    weights: Array,
    starts: Array,
    links: Array,
    shares: Array,
    errors: Array,
    curvature: Array,
) -> None:
    least = errors.dtype.type(cell.MIN_CURVATURE)
    operations = 6 * (len(links) + len(errors)) * errors.shape[1]
    arrays = weights * residual, weights, starts, links, shares, shares * shares
    _flow_errors(parts_for(len(errors), operations), len(errors), *arrays, errors, curvature, least)


def move_anomalies(
    anomalies: Array,
    curvature: Array,
    thresholds: Array,
    by_link: Loads,
    paths: Sparse,
    crossings: Sparse,
) -> tuple[Array, Array]:
    flows, steps = anomalies.shape
    blocks = -(-steps // BLOCK_STEPS)
    moved, sums = np.empty_like(anomalies), np.zeros((blocks, 2))
    weighted, shift = np.empty((2, *by_link.loads.shape), moved.dtype)
    operations = 2 * steps * (2 * len(paths[1]) + 4 * flows)
    cells = anomalies, curvature, thresholds, by_link
    _search(parts_for(blocks, operations), blocks, *cells, *paths, weighted, moved, shift, sums)
    length = moved.dtype.type(cell.step_length(*map(sum, sums.T.tolist())))
    _advance(parts_for(blocks, operations), steps, anomalies, length, *paths, moved, shift)
    return moved, shift


@subroutine
def _add(
    target: Array, row: int, share: float, source: Array, source_row: int, first: int, last: int
) -> None:
    for t in range(uint64(first), uint64(last)):
        target[row, t] += share * source[source_row, t]


@subroutine
def _combine(
    target: Array,
    flow: int,
    by_link: Array,
    starts: Array,
    links: Array,
    shares: Array,
    first: int,
    last: int,
) -> None:
    """Set a flow's row to the sum over its path. Two links at a time halve the stores."""
    start, stop = starts[flow], starts[flow + 1]
    if start == stop:
        for t in range(uint64(first), uint64(last)):
            target[flow, t] = 0
    for entry in range(start, stop, 2):
        other = min(entry + 1, stop - 1)
        link, share, other_link = links[entry], shares[entry], links[other]
        other_share = shares[other] if other > entry else share - share
        for t in range(uint64(first), uint64(last)):
            pair = share * by_link[link, t] + other_share * by_link[other_link, t]
            target[flow, t] = pair if entry == start else target[flow, t] + pair


@in_parts
@versioned
def _flow_errors(
    part: int,
    start: int,
    stop: int,
    weighted: Array,
    weights: Array,
    starts: Array,
    links: Array,
    shares: Array,
    squares: Array,
    errors: Array,
    curvature: Array,
    least: float,
) -> None:
    steps = errors.shape[1]
    for flow in range(start, stop):
        _combine(errors, flow, weighted, starts, links, shares, int64(0), steps)
        _combine(curvature, flow, weights, starts, links, squares, int64(0), steps)
        for t in range(steps):
            errors[flow, t] = _flow_error(errors[flow, t], curvature[flow, t], least)


@in_parts
@versioned
def _search(
    part: int,
    start: int,
    stop: int,
    anomalies: Array,
    curvature: Array,
    thresholds: Array,
    by_link: Loads,
    starts: Array,
    links: Array,
    shares: Array,
    weighted: Array,
    direction: Array,
    shift: Array,
    sums: Array,
) -> None:
    """Fill `direction` with B - A, `shift` with its loads, and `sums` with the slope and bend."""
    (flows, steps), zero = anomalies.shape, anomalies.dtype.type(0)
    for block in range(start, stop):
        first, last = steps * block // len(sums), steps * (block + 1) // len(sums)
        for link in range(len(shift)):
            for t in range(uint64(first), uint64(last)):
                weighted[link, t] = _weighted(by_link, link, t)
            for t in range(uint64(first), uint64(last)):
                shift[link, t] = zero
        for flow in range(flows):
            _combine(direction, flow, weighted, starts, links, shares, first, last)
            penalty = zero
            for t in range(uint64(first), uint64(last)):
                direction[flow, t], change = _respond(
                    anomalies[flow, t], direction[flow, t], curvature[flow, t], thresholds[flow, t]
                )
                penalty += change
            sums[block, 0] -= penalty
            for entry in range(starts[flow], starts[flow + 1]):
                _add(shift, links[entry], shares[entry], direction, flow, first, last)
        for link in range(len(shift)):
            slope = bend = zero
            for t in range(uint64(first), uint64(last)):
                slope += weighted[link, t] * shift[link, t]
                bend += by_link.weights[link, t] * shift[link, t] * shift[link, t]
            sums[block, 0] += slope
            sums[block, 1] += bend


@in_parts
@versioned
def _advance(
    part: int,
    start: int,
    stop: int,
    anomalies: Array,
    length: float,
    starts: Array,
    links: Array,
    shares: Array,
    moved: Array,
    routed: Array,
) -> None:
    """Turn the direction in `moved` into the new A, and write its loads into `routed`."""
    for link in range(len(routed)):
        for t in range(uint64(start), uint64(stop)):
            routed[link, t] = 0
    for flow in range(len(moved)):
        for t in range(uint64(start), uint64(stop)):
            moved[flow, t] = anomalies[flow, t] + length * moved[flow, t]
        for entry in range(starts[flow], starts[flow + 1]):
            _add(routed, links[entry], shares[entry], moved, flow, start, stop)
