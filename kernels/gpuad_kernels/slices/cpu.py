"""Cells are (series, cycles, phases). The inner loops run along all steps, in vectors."""

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit
from gpuad_kernels._elementary import vector_max


def slice_variances(cells: Array, counts: Array, variances: Array) -> None:
    by_step = np.zeros((2, cells[0].size), cells.dtype)
    by_slice = np.zeros((2, len(counts)), cells.dtype)
    _variances(cells.reshape(len(cells), -1), cells.shape[1], counts, by_step, by_slice, variances)


def slice_peaks(cells: Array, scales: Array, peaks: Array) -> None:
    by_step = np.zeros((3, cells[0].size), cells.dtype)
    peaks.fill(0)
    _peaks(cells.reshape(len(cells), -1), cells.shape[1], scales, by_step, peaks)


@jit
def _variances(
    cells: Array, cycles: int, counts: Array, by_step: Array, by_slice: Array, variances: Array
) -> None:
    """`by_step` and `by_slice` collect the sums, and below them the sums of squares."""
    (series, steps), zero = cells.shape, cells.dtype.type(0)
    phases = steps // cycles
    for i in range(series):
        total = square = zero
        for t in range(steps):
            x = cells[i, t]
            total, square = total + x, square + x * x
            by_step[0, t] += x
            by_step[1, t] += x * x
        by_slice[0, cycles + phases + i], by_slice[1, cycles + phases + i] = total, square
    for power in range(2):
        for cycle in range(cycles):
            for phase in range(phases):
                by_slice[power, cycle] += by_step[power, cycle * phases + phase]
                by_slice[power, cycles + phase] += by_step[power, cycle * phases + phase]
    for k in range(len(counts)):
        mean = by_slice[0, k] / counts[k]
        variance = by_slice[1, k] / counts[k] - mean * mean
        variances[k] = zero if variance < zero else variance


@jit
def _peaks(cells: Array, cycles: int, scales: Array, by_step: Array, peaks: Array) -> None:
    """`by_step` collects each step's plain and scaled peak, and below them holds its scale."""
    (series, steps), zero = cells.shape, cells.dtype.type(0)
    phases = steps // cycles
    for cycle in range(cycles):
        for phase in range(phases):
            by_step[2, cycle * phases + phase] = scales[cycle] * scales[cycles + phase]
    for i in range(series):
        plain, scaled, scale = zero, zero, scales[cycles + phases + i]
        for t in range(steps):
            size = abs(cells[i, t])
            plain, scaled = vector_max(plain, size), vector_max(scaled, size * by_step[2, t])
            by_step[0, t] = vector_max(by_step[0, t], size)
            by_step[1, t] = vector_max(by_step[1, t], size * scale)
        peaks[0, cycles + phases + i], peaks[1, cycles + phases + i] = plain, scaled
    for cycle in range(cycles):
        for phase in range(phases):
            t = cycle * phases + phase
            for own, other in ((cycle, cycles + phase), (cycles + phase, cycle)):
                peaks[0, own] = vector_max(peaks[0, own], by_step[0, t])
                peaks[1, own] = vector_max(peaks[1, own], by_step[1, t] * scales[other])
