"""A series' level: a line, and what wanders about it."""

import math

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import greater, lesser, pick, real
from gpuad_kernels.series.order import MISSING, deviation, median, middles, running_medians
from gpuad_kernels.series.team import by_series, each_series, mine, put, wait

# A median over seven blocks leaves an incident of up to three alone.
REACH_BLOCKS = 3
MIN_BLOCKS = 2 * REACH_BLOCKS + 1
# A block this far from the line is an incident, however many follow it.
INCIDENT_DEVIATIONS = 5


def refit_level(
    values: Array,
    observed: Array,
    blocks: int,
    slope_errors: float,
    floor: Array,
    *,
    fit: Array,
    level: Array,
    noise: Array,
) -> None:
    """Estimate `level` anew from `values` less the rest of `fit`, all (T, n), and update both.

    It comes from the medians of equal `blocks`, or is one median if they are too few. A slope
    must be `slope_errors` standard errors. `noise` (n,) becomes what is left, `floor` at least.
    """
    cells = by_series(values, observed)
    args = *cells, blocks, float(slope_errors), floor, fit.T, level.T, noise
    each_series(_refit, cells[0], (MIN_BLOCKS + 6, len(values)), *args)


def _refit(
    i: int,
    rows: Array,
    values: Array,
    observed: Array,
    blocks: int,
    slope_errors: float,
    floors: Array,
    fits: Array,
    levels: Array,
    noises: Array,
) -> None:
    rest, new, spare, fit, level = rows[0], rows[1], rows[2:], fits[i], levels[i]
    for t in mine(len(rest)):
        own = values[i, t] - fit[t] + level[t]
        rest[t] = pick(observed[i, t], own, real(MISSING))
    if blocks < MIN_BLOCKS:
        centre = median(rest)
        for t in mine(len(rest)):
            new[t] = centre
    else:
        _follow_blocks(rest, blocks, slope_errors, noises[i], spare, new)
    for t in mine(len(rest)):
        fit[t] += new[t] - level[t]
        level[t] = new[t]
        rest[t] -= new[t]
    put(noises, i, greater(deviation(rest, real(0), new), floors[i]))


def _follow_blocks(
    rest: Array, blocks: int, slope_errors: float, noise: float, spare: Array, out: Array
) -> None:
    steps, medians, changes = len(rest), spare[0, :blocks], spare[1, : blocks - 1]
    wait()
    for block in range(blocks):
        lower, upper, count = middles(rest[block * steps // blocks :][: steps // blocks])
        put(medians, block, lower / real(2) + upper / real(2) if count else real(MISSING))
    wait()
    for block in mine(blocks - 1):
        paired = greater(medians[block], medians[block + 1]) < real(MISSING)
        changes[block] = pick(paired, medians[block + 1] - medians[block], real(MISSING))
    slope = median(changes)
    error = deviation(changes, slope, out) / math.sqrt(real(blocks))
    slope *= real(abs(slope) > slope_errors * error)
    for block in mine(blocks):
        medians[block] -= slope * real(block)
    start = median(medians)
    limit = real(INCIDENT_DEVIATIONS) * greater(deviation(medians, start, out), noise / real(2))
    for block in mine(blocks):
        medians[block] = pick(abs(medians[block] - start) < limit, medians[block], real(MISSING))

    # Near the ends, a window that is cut short would follow an incident. So it is held there.
    last = blocks - MIN_BLOCKS
    wander = spare[1, : last + 1]
    running_medians(medians, MIN_BLOCKS, spare[2:], wander)
    for block in mine(last + 1):
        wander[block] = pick(wander[block] < real(MISSING), wander[block], start)
    wait()
    for t in mine(steps):
        place = (real(t) + real(0.5)) * (real(blocks) / real(steps)) - real(0.5)
        held = lesser(greater(place - real(REACH_BLOCKS), real(0)), real(last))
        before = int(held)
        rise = wander[min(before + 1, last)] - wander[before]
        out[t] = wander[before] + (held - real(before)) * rise + place * slope
    wait()
