"""Cells are (series, cycles, phases). The inner loops run along all steps, in vectors."""

import numpy as np

from gpuad_kernels._arrays import Array
from gpuad_kernels._cpu import jit
from gpuad_kernels._elementary import vector_max


@jit
def slice_variances(tensor: Array, counts: Array, variances: Array) -> None:
    """`by_step` and `by_slice` collect the sums, and below them the sums of squares."""
    (series, cycles, phases), zero = tensor.shape, tensor.dtype.type(0)
    steps = cycles * phases
    cells, by_step = tensor.reshape(series, steps), np.zeros((2, steps), tensor.dtype)
    by_slice = np.zeros((2, len(counts)), tensor.dtype)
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
def slice_peaks(tensor: Array, scales: Array, peaks: Array) -> None:
    """`by_step` collects each step's plain and scaled peak, and below them holds its scale."""
    (series, cycles, phases), zero = tensor.shape, tensor.dtype.type(0)
    steps = cycles * phases
    cells, by_step = tensor.reshape(series, steps), np.zeros((3, steps), tensor.dtype)
    peaks[:] = 0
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
