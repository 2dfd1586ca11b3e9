"""Each series' level: a line, and what wanders about it over a week or more."""

import numpy as np

from gpuad.backend.arrays import Array, namespace
from gpuad.core.statistics import robust_deviation
from gpuad_kernels.median import masked_median, running_median

# A median over seven cycles leaves an incident of up to three alone.
REACH_BLOCKS = 3
MIN_BLOCKS = 2 * REACH_BLOCKS + 1
MIN_BLOCK_STEPS = 20
BLOCKS_WITHOUT_A_CYCLE = 12
# A block this far from the line is an incident, however many follow it.
INCIDENT_DEVIATIONS = 5
SLOPE_ERRORS = 4  # fitted


def fit_level(residual: Array, observed: Array, cycle: int, noise: Array) -> Array:
    """(T, n), from the medians of blocks of a `cycle` each. `noise` (n,) is a cell's."""
    xp, steps = namespace(residual), len(residual)
    if cycle < MIN_BLOCK_STEPS or steps < MIN_BLOCKS * cycle:
        cycle = max(steps // BLOCKS_WITHOUT_A_CYCLE, MIN_BLOCK_STEPS)
    blocks = steps // cycle
    if blocks < MIN_BLOCKS:
        return xp.broadcast_to(masked_median(residual, observed), residual.shape)
    length = steps / blocks
    rows = xp.asarray((np.arange(blocks) * length).astype(int) + np.arange(int(length))[:, None])
    medians, seen = masked_median(residual[rows], observed[rows]), xp.any(observed[rows], axis=0)

    changes, pairs = medians[1:] - medians[:-1], seen[1:] & seen[:-1]
    slope = masked_median(changes, pairs)
    error = robust_deviation(changes - slope, pairs) / blocks**0.5
    slope = slope * (xp.abs(slope) > SLOPE_ERRORS * error)
    medians = medians - slope * xp.arange(blocks, dtype=residual.dtype)[:, None]
    start = masked_median(medians, seen)
    medians = medians - start
    limit = INCIDENT_DEVIATIONS * xp.maximum(robust_deviation(medians, seen), noise / 2)
    wander = running_median(
        xp.where(seen & (xp.abs(medians) < limit), medians, xp.nan), REACH_BLOCKS
    )
    wander = start + xp.where(xp.isnan(wander), 0, wander)

    # Near the ends, a window that is cut short would follow an incident.
    places = (np.arange(steps) + 0.5) / length - 0.5
    held = np.clip(places, REACH_BLOCKS, blocks - 1 - REACH_BLOCKS)
    before = xp.asarray(held.astype(int))
    onward, along = (xp.asarray(part[:, None], dtype=residual.dtype) for part in (held % 1, places))
    return wander[before] + onward * (wander[1:] - wander[:-1])[before] + along * slope


def is_filling(values: Array, observed: Array, cycle: int) -> Array:
    """(n,): True for series that climb or sink along a straight line, as a gauge that fills."""
    lag = max(len(values) // BLOCKS_WITHOUT_A_CYCLE // max(cycle, 1), 1) * max(cycle, 1)
    changes, pairs = values[lag:] - values[:-lag], observed[lag:] & observed[:-lag]
    slope = masked_median(changes, pairs)
    return namespace(slope).abs(slope) > 2 * robust_deviation(changes - slope, pairs)
