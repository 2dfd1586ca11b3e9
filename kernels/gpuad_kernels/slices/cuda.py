"""A block of threads for each slice of the cells (series, cycles, phases)."""

from typing import Any

from gpuad_kernels._arrays import Array
from gpuad_kernels._cuda import cuda, launch
from gpuad_kernels._cuda_team import binder
from gpuad_kernels._team import mine, team_max, team_sum, worker


def slice_variances(cells: Array, counts: Array, variances: Array) -> None:
    launch(_variances, len(counts), cells, counts, variances)


def slice_peaks(cells: Array, scales: Array, peaks: Array) -> None:
    launch(_peaks, len(scales), cells, scales, peaks)


def signatures(real: Any) -> list[tuple[Any, tuple[Any, ...]]]:
    """Each kernel with its argument types."""
    cells, vector = real[:, :, ::1], real[::1]
    return [(_variances, (cells, vector, vector)), (_peaks, (cells, vector, real[:, ::1]))]


@cuda.jit(device=True)
def _size(cells: Array, k: int) -> int:
    """The number of cells in slice `k`."""
    series, cycles, phases = cells.shape
    return cells.size // (cycles if k < cycles else phases if k < cycles + phases else series)


@cuda.jit(device=True)
def _cell(cells: Array, k: int, place: int) -> tuple[float, int, int]:
    """A cell of slice `k`, and its two other slices."""
    _, cycles, phases = cells.shape
    if k < cycles:
        i, phase = divmod(place, phases)
        return cells[i, k, phase], cycles + phase, cycles + phases + i
    if k < cycles + phases:
        i, cycle = divmod(place, cycles)
        return cells[i, cycle, k - cycles], cycle, cycles + phases + i
    cycle, phase = divmod(place, phases)
    return cells[k - cycles - phases, cycle, phase], cycle, cycles + phase


@cuda.jit
@binder.bound
def _variances(cells: Array, counts: Array, variances: Array) -> None:
    zero = cells.dtype.type(0)
    for k in range(cuda.blockIdx.x, len(counts), cuda.gridDim.x):
        total = square = zero
        for place in mine(_size(cells, k)):
            x = _cell(cells, k, place)[0]
            total, square = total + x, square + x * x
        mean = team_sum(total, cells) / counts[k]
        variance = team_sum(square, cells) / counts[k] - mean * mean
        if worker() == 0:
            variances[k] = zero if variance < zero else variance


@cuda.jit
@binder.bound
def _peaks(cells: Array, scales: Array, peaks: Array) -> None:
    for k in range(cuda.blockIdx.x, len(scales), cuda.gridDim.x):
        plain = scaled = cells.dtype.type(0)
        for place in mine(_size(cells, k)):
            x, first, second = _cell(cells, k, place)
            plain, scaled = max(plain, abs(x)), max(scaled, abs(x) * scales[first] * scales[second])
        plain, scaled = team_max(plain, cells), team_max(scaled, cells)
        if worker() == 0:
            peaks[0, k], peaks[1, k] = plain, scaled
