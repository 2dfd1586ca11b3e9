"""Threads take blocks of steps, and the inner loops run along a block's steps, in vectors.

Arrays are (n, T). Indices are unsigned, since a test for counting from the end prevents vectors.
"""

from functools import reduce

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
# A short record is shared out by groups of flows. Each has loads of its own to work through, so it
# needs more flows than there are links.
MAX_TASKS, MIN_FLOWS_A_LINK = 8, 1.5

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
    links, blocks = len(by_link.loads), -(-steps // BLOCK_STEPS)
    groups = max(min(int(flows / (MIN_FLOWS_A_LINK * links)), MAX_TASKS) // blocks, 1)
    moved, sums = np.empty_like(anomalies), np.zeros((2, blocks, groups))
    weighted, shifts = np.empty((2, groups, links, steps), moved.dtype)
    tasks, cells = blocks * groups, (anomalies, curvature, thresholds, by_link)
    parts = parts_for(tasks, 2 * steps * (2 * len(paths[1]) + 4 * flows))
    _search(parts, tasks, *cells, *paths, weighted, moved, shifts, sums[0])
    _bend(min(parts, blocks), blocks, by_link.weights, shifts, sums[1])
    length = moved.dtype.type(cell.step_length(*map(sum, sums.reshape(2, -1).tolist())))
    _advance(parts, tasks, blocks, anomalies, length, *paths, moved, shifts)
    return moved, reduce(np.add, shifts)


@subroutine
def _share(task: int, blocks: int, groups: int, cells: Array) -> tuple[int, int, int, int, int]:
    """A task's group, its first and last flow, and its first and last step. The last are beyond."""
    (block, group), (flows, steps) = divmod(task, groups), cells.shape
    first, last = steps * block // blocks, steps * (block + 1) // blocks
    return group, flows * group // groups, flows * (group + 1) // groups, first, last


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
    all_weighted: Array,
    direction: Array,
    shifts: Array,
    slopes: Array,
) -> None:
    """Fill `direction` with B - A, `shifts` with each group's loads, and the tasks' `slopes`."""
    zero = anomalies.dtype.type(0)
    for task in range(start, stop):
        group, low, high, first, last = _share(task, len(slopes), len(shifts), anomalies)
        weighted, shift, total = all_weighted[group], shifts[group], 0.0
        for link in range(len(shift)):
            for t in range(uint64(first), uint64(last)):
                weighted[link, t] = _weighted(by_link, link, t)
            for t in range(uint64(first), uint64(last)):
                shift[link, t] = zero
        for flow in range(low, high):
            _combine(direction, flow, weighted, starts, links, shares, first, last)
            penalty = zero
            for t in range(uint64(first), uint64(last)):
                direction[flow, t], change = _respond(
                    anomalies[flow, t], direction[flow, t], curvature[flow, t], thresholds[flow, t]
                )
                penalty += change
            total -= penalty
            for entry in range(starts[flow], starts[flow + 1]):
                _add(shift, links[entry], shares[entry], direction, flow, first, last)
        for link in range(len(shift)):
            slope = zero
            for t in range(uint64(first), uint64(last)):
                slope += weighted[link, t] * shift[link, t]
            total += slope
        slopes[task // len(shifts), group] = total


@in_parts
@versioned
def _bend(part: int, start: int, stop: int, weights: Array, shifts: Array, bends: Array) -> None:
    """Add all `shifts` to the first, and give each block's sum of its weighted squares."""
    shift, one = shifts[0], weights.dtype.type(1)
    for block in range(start, stop):
        first, last = _share(block, len(bends), int64(1), weights)[3:]
        for link in range(len(shift)):
            for group in range(1, len(shifts)):
                _add(shift, link, one, shifts[group], link, first, last)
            bend = one - one
            for t in range(uint64(first), uint64(last)):
                bend += weights[link, t] * shift[link, t] * shift[link, t]
            bends[block, 0] += bend


@in_parts
@versioned
def _advance(
    part: int,
    start: int,
    stop: int,
    blocks: int,
    anomalies: Array,
    length: float,
    starts: Array,
    links: Array,
    shares: Array,
    moved: Array,
    loads: Array,
) -> None:
    """Turn the direction in `moved` into the new A, and write each group's `loads`."""
    for task in range(start, stop):
        group, low, high, first, last = _share(task, blocks, len(loads), anomalies)
        routed = loads[group]
        for link in range(len(routed)):
            for t in range(uint64(first), uint64(last)):
                routed[link, t] = 0
        for flow in range(low, high):
            for t in range(uint64(first), uint64(last)):
                moved[flow, t] = anomalies[flow, t] + length * moved[flow, t]
            for entry in range(starts[flow], starts[flow + 1]):
                _add(routed, links[entry], shares[entry], moved, flow, first, last)
