"""What recurs in a series: a robust mean over a cycle's occurrences, less what is chance."""

import math
from typing import NamedTuple

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import greater, lesser, pick, real
from gpuad_kernels.series.order import MISSING, column_middles, deviation, running_medians
from gpuad_kernels.series.team import by_series, each_series, mine, wait
from gpuad_kernels.series.windows import fill, window_sums

# With fewer occurrences than this, each has more pull, and must lie closer.
TRUSTED_OCCURRENCES = 7
# What lies this many deviations from the median of the hours around it is sharp, however long.
SHARP_DEVIATIONS = 3.0
HALF_HOURS_AROUND = 4

OWN_ROWS = 6
SPARE_ROWS = 2 * HALF_HOURS_AROUND + 6


class Rules(NamedTuple):
    """See `gpuad.methods.auto.habits`."""

    half_weight_deviations: float
    lone_errors: float
    error_share: float
    min_support: float
    support_slack: float
    step_factor: float


def refit_habit(
    values: Array,
    observed: Array,
    recurrence: tuple[Array, Array, int],
    noises: tuple[Array, Array],
    rules: Rules,
    *,
    fit: Array,
    habit: Array,
) -> None:
    """Estimate `habit` (phases, n) anew from `values` less the rest of `fit` (T, n); update both.

    `recurrence` is the steps (occurrences, phases), each step's phase, and the reach of smoothing;
    -1 is none. Of the `noises` (n,), the first judges the smooth part. The sharp one is judged by
    the scatter of its occurrences, which is at least `step_factor` times the lesser of the two.
    """
    table, phases, reach = recurrence
    cells = by_series(values, observed)
    scratch = OWN_ROWS + SPARE_ROWS + len(table), len(habit) + 2 * max(reach, HALF_HOURS_AROUND)
    args = *cells, table, phases, int(reach), *noises, rules, fit.T, habit.T
    each_series(_refit, cells[0], scratch, *args)


def _refit(
    i: int,
    rows: Array,
    values: Array,
    observed: Array,
    table: Array,
    phases: Array,
    reach: int,
    noises: Array,
    step_noises: Array,
    rules: tuple[float, ...],
    fits: Array,
    habits: Array,
) -> None:
    half_weight, lone_errors, error_share, min_support, slack, step_factor = rules
    old, fit, noise, length = habits[i], fits[i], noises[i], table.shape[1]
    habit, counts, smooth = rows[0, :length], rows[1, :length], rows[2, :length]
    new, shown, errors = rows[3, :length], rows[4, :length], rows[5, :length]
    spare, grid = rows[OWN_ROWS : OWN_ROWS + SPARE_ROWS], rows[OWN_ROWS + SPARE_ROWS :]
    for occurrence in range(len(table)):
        steps, into = table[occurrence], grid[occurrence]
        for p in mine(length):
            t = max(steps[p], 0)
            rest = values[i, t] - fit[t] + old[p]
            into[p] = pick(observed[i, t] & (steps[p] >= 0), rest, real(MISSING))
    _robust_mean(grid, half_weight * noise, spare, habit, counts)

    if reach:
        _smooth(habit, counts, reach, noise, spare, smooth)
    fill(new, real(0))
    fill(errors, noise)
    _add_shrunk(smooth if reach else habit, counts, errors, lone_errors, error_share, spare, new)
    if reach:
        sharp, kept = habit, smooth
        for p in mine(length):
            sharp[p] = (habit[p] - smooth[p]) * real(counts[p] > real(1))
        _count_support(grid, smooth, sharp, slack * noise, shown)
        fill(kept, real(0))
        _scatter(grid, counts, step_factor * lesser(step_noises[i], noise), errors)
        _add_shrunk(sharp, counts, errors, lone_errors, error_share, spare, kept)
        for p in mine(length):
            new[p] += kept[p] * real(shown[p] > min_support * counts[p])

    change = shown
    for p in mine(length):
        change[p], old[p] = new[p] - old[p], new[p]
    wait()
    for t in mine(len(fit)):
        fit[t] += change[max(phases[t], 0)] * real(phases[t] >= 0)


def _robust_mean(grid: Array, tolerance: float, spare: Array, habit: Array, counts: Array) -> None:
    """m + sum(w g) / max(sum(w), 1), for gaps g to the median m and w = 1 / (1 + (g / tol)^4)."""
    upper, inverse, sums, weights = spare[0], spare[1], spare[2], spare[3]
    column_middles(grid, habit, upper, counts)
    for p in mine(len(habit)):
        # Of the two medians the one nearer 0, so that half of the occurrences do not make a habit.
        nearer = lesser(greater(habit[p], real(0)), upper[p])
        habit[p] = pick(counts[p] > real(1), nearer, real(0))
    for p in mine(len(habit)):
        trust = lesser(greater(counts[p] / real(TRUSTED_OCCURRENCES), real(0.1)), real(1))
        inverse[p], sums[p], weights[p] = real(1) / (tolerance * trust), 0, 0
    for occurrence in range(len(grid)):
        row = grid[occurrence]
        for p in mine(len(habit)):
            seen = row[p] < real(MISSING)
            gap = (pick(seen, row[p], real(0))) - habit[p]
            square = lesser((gap * inverse[p]) * (gap * inverse[p]), real(1e9))
            weight = real(seen) / (real(1) + square * square)
            sums[p] += weight * gap
            weights[p] += weight
    for p in mine(len(habit)):
        habit[p] += sums[p] / greater(weights[p], real(1)) * real(counts[p] > real(1))


def _smooth(
    habit: Array, counts: Array, reach: int, noise: float, spare: Array, out: Array
) -> None:
    """The mean within `reach` around the cycle, without what is sharp."""
    length, stride = len(habit), max(reach // 2, 1)
    samples = (length - stride // 2 + stride - 1) // stride
    far = min(HALF_HOURS_AROUND, samples // 2)
    ring, around, weights, rest = spare[0], spare[1], spare[2], spare[3:]
    wait()
    for place in mine(samples + 2 * far):
        p = stride // 2 + (place + samples - far) % samples * stride
        ring[place] = pick(counts[p] > real(1), habit[p], real(MISSING))
    running_medians(ring, 2 * far + 1, rest, around[:samples])
    for place in mine(samples):
        usual, stop = around[place], length if place == samples - 1 else (place + 1) * stride
        for p in range(place * stride, stop):
            sharp = (abs(habit[p] - usual) > real(SHARP_DEVIATIONS) * noise) & (
                usual < real(MISSING)
            )
            ring[p + 1] = pick(counts[p] > real(1), pick(sharp, usual, habit[p]), real(MISSING))
    _wrap(ring, length, 1)
    running_medians(ring, 3, rest, around[reach : reach + length])
    _wrap(around, length, reach)
    for place in mine(length + 2 * reach):
        known = around[place] < real(MISSING)
        ring[place], weights[place] = (pick(known, around[place], real(0))), real(known)
    window_sums(ring, 2 * reach + 1, rest[0], out)
    window_sums(weights, 2 * reach + 1, rest[0], around[:length])
    for p in mine(length):
        out[p] /= greater(around[p], real(1))


def _wrap(ring: Array, length: int, margin: int) -> None:
    """Fill the margins of `ring` from the other end of the `length` places between them."""
    wait()
    for place in mine(margin):
        ring[place], ring[margin + length + place] = ring[length + place], ring[margin + place]
    wait()


def _count_support(grid: Array, smooth: Array, sharp: Array, slack: float, shown: Array) -> None:
    """The occurrences that show half of the `sharp` part, give or take the `slack`."""
    fill(shown, real(0))
    for occurrence in range(len(grid)):
        row = grid[occurrence]
        for p in mine(len(shown)):
            beyond = (row[p] - smooth[p]) * math.copysign(real(1), sharp[p])
            shown[p] += real((beyond > abs(sharp[p]) / real(2) - slack) & (row[p] < real(MISSING)))


def _scatter(grid: Array, counts: Array, least: float, out: Array) -> None:
    """Half of the range between the quartiles of each sorted column, or `least`.

    Bursts that crowd into the same hours leave a median that looks sharp, but they disagree.
    """
    for p in mine(len(out)):
        count = int(counts[p])
        outer = count // 4
        out[p] = least
        if outer:
            out[p] = greater((grid[count - 1 - outer, p] - grid[outer, p]) / real(2), least)


def _add_shrunk(
    habit: Array,
    counts: Array,
    noise: Array,
    lone_errors: float,
    error_share: float,
    spare: Array,
    out: Array,
) -> None:
    """Wiener's filter: keep the share of the habit's variance that its error does not explain."""
    known = spare[0, : len(habit)]
    for p in mine(len(habit)):
        known[p] = pick(counts[p] > real(1), habit[p], real(MISSING))
    spread = deviation(known, real(0), spare[1])
    for p in mine(len(habit)):
        size = greater(spread, abs(habit[p]) / lone_errors)
        error = error_share * noise[p] * noise[p] / greater(counts[p], real(1))
        out[p] += habit[p] * (pick(size * size > error, real(1) - error / (size * size), real(0)))
