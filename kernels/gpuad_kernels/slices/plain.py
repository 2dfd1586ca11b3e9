"""The plain twins, for any array library `xp`. They reduce the series first, which is cheaper."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuad_kernels import slices
from gpuad_kernels._arrays import Array


def slice_sums(cells: Array, xp: Any = np) -> Array:
    by_step = cells.sum(axis=2)
    return xp.concatenate([by_step.sum(axis=1), by_step.sum(axis=0), cells.sum(axis=(0, 1))])


def slice_variances(cells: Array, counts: Array, xp: Any = np) -> Array:
    mean, square = (slice_sums(power, xp) / counts for power in (cells, cells * cells))
    return xp.clip(square - mean * mean, 0, None)


def slice_peaks(cells: Array, scales: Array, xp: Any = np) -> Array:
    cycles, phases, _ = cells.shape
    cycle, phase = scales[:cycles, None], scales[cycles : cycles + phases]
    sizes, amax = xp.abs(cells), xp.amax
    plain, scaled = amax(sizes, axis=2), amax(sizes * scales[cycles + phases :], axis=2)
    by_series = amax(sizes, axis=(0, 1)), amax(sizes * (cycle * phase)[:, :, None], axis=(0, 1))
    rows = (
        [amax(plain, axis=1), amax(plain, axis=0), by_series[0]],
        [amax(scaled * phase, axis=1), amax(scaled * cycle, axis=0), by_series[1]],
    )
    return xp.stack([xp.concatenate(row) for row in rows])


def cases(dtype: Any, rng: np.random.Generator) -> Iterator[tuple[str, Any, tuple[Any, ...], Any]]:
    """Small inputs with the twins' answers."""
    for shape in ((3, 7, 5), (1, 19, 2)):
        seen = rng.random(shape) < 0.8
        cells = (rng.normal(1, 2, shape) * seen).astype(dtype)
        counts = np.maximum(slice_sums(seen), 1).astype(dtype)
        for twin, args in ((slice_variances, (cells, counts)), (slice_peaks, (cells, 1 / counts))):
            yield f"{twin.__name__}, {shape}", getattr(slices, twin.__name__), args, twin(*args)
