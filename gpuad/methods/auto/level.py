"""Each series' level: a line, and what wanders about it over a week or more."""

import numpy as np

from gpuad.backend.arrays import Array
from gpuad.backend.fusion import fuse
from gpuad.core.statistics import changes_over, robust_deviation
from gpuad_kernels.median import masked_median
from gpuad_kernels.series import level as kernel

MIN_BLOCK_STEPS = 20
BLOCKS_WITHOUT_A_CYCLE = 12
SLOPE_ERRORS = 4  # fitted


def refit_level(
    values: Array,
    observed: Array,
    cycle: int,
    floor: Array,
    *,
    fit: Array,
    level: Array,
    noise: Array,
) -> None:
    """Estimate `level` anew from the medians of each `cycle` of `values` less the rest of `fit`.

    Those two are (T, n) in Fortran's order. They are updated, and so is a cell's `noise` (n,).
    """
    steps = len(values)
    if cycle < MIN_BLOCK_STEPS or steps < kernel.MIN_BLOCKS * cycle:
        cycle = max(steps // BLOCKS_WITHOUT_A_CYCLE, MIN_BLOCK_STEPS)
    blocks = steps // cycle
    kernel.refit_level(
        values, observed, blocks, SLOPE_ERRORS, floor, fit=fit, level=level, noise=noise
    )


def is_filling(values: Array, observed: Array, cycle: int) -> Array:
    """(n,): True for series that climb or sink along a straight line, as a gauge that fills."""
    lag = max(len(values) // BLOCKS_WITHOUT_A_CYCLE // max(cycle, 1), 1) * max(cycle, 1)
    changes, pairs = changes_over(values, observed, lag)
    slope = masked_median(changes, pairs)
    return _is_clear(slope, robust_deviation(_centred(changes, slope), pairs))


@fuse
def _centred(changes: Array, slope: Array) -> Array:
    changes -= slope
    return changes


@fuse
def _is_clear(slope: Array, scatter: Array) -> Array:
    return np.abs(slope) > 2 * scatter
