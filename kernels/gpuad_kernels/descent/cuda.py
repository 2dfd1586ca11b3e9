"""A thread a cell of arrays (n, T), so that neighbouring threads read neighbouring steps.

Blocks of threads leave partial sums, and the next kernel adds those up in a fixed order.
With no atomics, the sums are the same on every run.
"""

from collections.abc import Sequence
from typing import Any

from numba import int64, types

from gpuad_kernels._arrays import Array, as_floats, namespace
from gpuad_kernels._cuda import blocks_for, cuda, launch
from gpuad_kernels._cuda_team import binder
from gpuad_kernels._team import team_sum
from gpuad_kernels.descent import Loads, cell, ridge
from gpuad_kernels.descent.cell import respond
from gpuad_kernels.routes import Sparse
from gpuad_kernels.spd import solve_spd

# Enough to fill a GPU, and few enough for every block to add up all the partial sums.
MAX_SUMMING_BLOCKS = 1024
# A thread runs down a factor's rows. Longer factors go to cuBLAS.
MAX_GRAM_ROWS = 2048

_device = cuda.jit(device=True, inline="always")
_blend_cell, _flow_error, _step_length, _weighted, _respond = map(
    _device, (cell.blend, cell.flow_error, cell.step_length, cell.weighted_residual, respond)
)


def blend(
    loads: Array,
    routed: Array,
    model: Array,
    weights: Array,
    normal: Array,
    coupling: float,
    floor: float,
) -> None:
    launch(_blend, blocks_for(loads.size), loads, routed, model, weights, normal, coupling, floor)


def combine_components(slower: Array, faster: Array, out: Array) -> None:
    launch(_combine_components, blocks_for(out.size), slower, faster, out)


def flow_errors(
    residual: Array,
    weights: Array,
    starts: Array,
    links: Array,
    shares: Array,
    errors: Array,
    curvature: Array,
) -> None:
    arrays = residual, weights, starts, links, shares, errors, curvature
    launch(_flow_errors, blocks_for(errors.size), *arrays, errors.dtype.type(cell.MIN_CURVATURE))


def move_anomalies(
    anomalies: Array,
    curvature: Array,
    thresholds: Array,
    by_link: Loads,
    paths: Sparse,
    crossings: Sparse,
) -> tuple[Array, Array]:
    xp, routed = namespace(anomalies), by_link.routed
    blocks = min(blocks_for(max(anomalies.size, routed.size)), MAX_SUMMING_BLOCKS)
    direction, moved, rerouted = map(xp.empty_like, (anomalies, anomalies, routed))
    sums = xp.empty((2, blocks), anomalies.dtype)
    launch(_respond_all, blocks, anomalies, curvature, thresholds, by_link, *paths, direction, sums)
    launch(_measure_shift, blocks, direction, by_link, *crossings, sums)
    launch(_advance, blocks, anomalies, direction, sums, *crossings, moved, rerouted)
    return moved, rerouted


def solve_ridge(columns: Array, others: Sequence[Array], amount: float) -> Array:
    return solve_spd(_form_gram(others, amount), columns[None], check=False)[0]


def _form_gram(factors: Sequence[Array], amount: float) -> Array:
    if len(factors) > 2 or max(map(len, factors)) > MAX_GRAM_ROWS:
        return ridge.ridge_gram(factors, amount)
    first, *rest = as_floats(*(factor.T for factor in factors))
    real, rank = first.dtype.type, len(first)
    gram = namespace(first).empty((1, rank, rank), real)
    ridges = real(amount), real(ridge.TRACE_SHARES[first.itemsize])
    launch(_ridge_gram, rank, first, rest[0] if rest else first, len(factors), *ridges, gram[0])
    return gram


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    vector, matrix = real[::1], real[:, ::1]
    sparse = int64[::1], int64[::1], vector
    by_link = types.NamedUniTuple(matrix, len(Loads._fields), Loads)
    return [
        (_blend, (*[vector] * 5, real, real)),
        (_combine_components, (matrix, matrix, real[:, :, ::1])),
        (_flow_errors, (matrix, matrix, *sparse, matrix, matrix, real)),
        (_respond_all, (*[matrix] * 3, by_link, *sparse, matrix, matrix)),
        (_measure_shift, (matrix, by_link, *sparse, matrix)),
        (_advance, (*[matrix] * 3, *sparse, matrix, matrix)),
        (_ridge_gram, (matrix, matrix, int64, real, real, matrix)),
    ]


@cuda.jit(device=True)
def _places(part: int, sums: Array, size: int) -> range:
    """This thread's cells in one partial sum. They do not depend on the grid."""
    return range(part * cuda.blockDim.x + cuda.threadIdx.x, size, sums.shape[1] * cuda.blockDim.x)


@cuda.jit
def _combine_components(slower: Array, faster: Array, out: Array) -> None:
    for place in range(cuda.grid(1), out.size, cuda.gridsize(1)):
        row, j = divmod(place, faster.shape[1])
        r, i = divmod(row, slower.shape[1])
        out[r, i, j] = slower[r, i] * faster[r, j]


@cuda.jit
def _blend(
    loads: Array,
    routed: Array,
    model: Array,
    weights: Array,
    normal: Array,
    coupling: float,
    floor: float,
) -> None:
    for i in range(cuda.grid(1), loads.size, cuda.gridsize(1)):
        normal[i] = _blend_cell(loads[i] - routed[i], model[i], weights[i], coupling, floor)


@cuda.jit
def _flow_errors(
    residual: Array,
    weights: Array,
    starts: Array,
    links: Array,
    shares: Array,
    errors: Array,
    curvature: Array,
    least: float,
) -> None:
    for place in range(cuda.grid(1), errors.size, cuda.gridsize(1)):
        flow, t = divmod(place, errors.shape[1])
        pull = bend = errors.dtype.type(0)
        for entry in range(starts[flow], starts[flow + 1]):
            weight = shares[entry] * weights[links[entry], t]
            pull += weight * residual[links[entry], t]
            bend += weight * shares[entry]
        errors[flow, t], curvature[flow, t] = _flow_error(pull, bend, least), bend


@cuda.jit
@binder.bound
def _respond_all(
    anomalies: Array,
    curvature: Array,
    thresholds: Array,
    by_link: Loads,
    starts: Array,
    links: Array,
    shares: Array,
    direction: Array,
    sums: Array,
) -> None:
    """Fill `direction` with B - A, and start the slopes in `sums[0]` with the penalty's part."""
    for part in range(cuda.blockIdx.x, sums.shape[1], cuda.gridDim.x):
        penalty = sums.dtype.type(0)
        for place in _places(part, sums, direction.size):
            flow, t = divmod(place, direction.shape[1])
            pull = sums.dtype.type(0)
            for entry in range(starts[flow], starts[flow + 1]):
                link = links[entry]
                pull += shares[entry] * _weighted(by_link, link, t)
            direction[flow, t], change = _respond(
                anomalies[flow, t], pull, curvature[flow, t], thresholds[flow, t]
            )
            penalty += change
        penalty = team_sum(penalty, sums)
        if cuda.threadIdx.x == 0:
            sums[0, part] = -penalty


@cuda.jit
@binder.bound
def _measure_shift(
    direction: Array,
    by_link: Loads,
    starts: Array,
    flows: Array,
    shares: Array,
    sums: Array,
) -> None:
    """Finish the slopes in `sums[0]`, and put the bends in `sums[1]`."""
    for part in range(cuda.blockIdx.x, sums.shape[1], cuda.gridDim.x):
        slope = bend = sums.dtype.type(0)
        for place in _places(part, sums, by_link.loads.size):
            link, t = divmod(place, direction.shape[1])
            shift = sums.dtype.type(0)
            for entry in range(starts[link], starts[link + 1]):
                shift += shares[entry] * direction[flows[entry], t]
            slope += _weighted(by_link, link, t) * shift
            bend += by_link.weights[link, t] * shift * shift
        slope, bend = team_sum(slope, sums), team_sum(bend, sums)
        if cuda.threadIdx.x == 0:
            sums[0, part] += slope
            sums[1, part] = bend


@cuda.jit
@binder.bound
def _advance(
    anomalies: Array,
    direction: Array,
    sums: Array,
    starts: Array,
    flows: Array,
    shares: Array,
    moved: Array,
    routed: Array,
) -> None:
    slope = bend = sums.dtype.type(0)
    for part in range(cuda.threadIdx.x, sums.shape[1], cuda.blockDim.x):
        slope += sums[0, part]
        bend += sums[1, part]
    length = _step_length(team_sum(slope, sums), team_sum(bend, sums))
    for place in range(cuda.grid(1), moved.size, cuda.gridsize(1)):
        flow, t = divmod(place, moved.shape[1])
        moved[flow, t] = anomalies[flow, t] + length * direction[flow, t]
    # Other blocks may not have written their part of `moved` yet.
    for place in range(cuda.grid(1), routed.size, cuda.gridsize(1)):
        link, t = divmod(place, routed.shape[1])
        load = sums.dtype.type(0)
        for entry in range(starts[link], starts[link + 1]):
            flow = flows[entry]
            load += shares[entry] * (anomalies[flow, t] + length * direction[flow, t])
        routed[link, t] = load


@cuda.jit(device=True)
def _gram_entry(first: Array, second: Array, count: int, r: int, s: int) -> float:
    product = first.dtype.type(1)
    for which in range(count):
        factor, total = second if which else first, first.dtype.type(0)
        for row in range(factor.shape[1]):
            total += factor[r, row] * factor[s, row]
        product *= total
    return product


@cuda.jit
@binder.bound
def _ridge_gram(
    first: Array, second: Array, count: int, amount: float, trace_share: float, gram: Array
) -> None:
    """A block a row. The `count` factors are (R, rows)."""
    trace = gram.dtype.type(0)
    for s in range(cuda.threadIdx.x, len(gram), cuda.blockDim.x):
        trace += _gram_entry(first, second, count, s, s)
    amount += trace_share * team_sum(trace, gram)
    for r in range(cuda.blockIdx.x, len(gram), cuda.gridDim.x):
        for s in range(cuda.threadIdx.x, len(gram), cuda.blockDim.x):
            entry = _gram_entry(first, second, count, r, s)
            gram[r, s] = entry + amount if r == s else entry
