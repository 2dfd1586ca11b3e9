"""Medians and other ranks within a program. In a row, infinity marks what is missing."""

import math

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import greater, lesser, pick, real
from gpuad_kernels.fused.significance import middle
from gpuad_kernels.series.team import mine, team_sum, team_tally, wait

MISSING = math.inf
MAD_TO_DEVIATION = 1.4826
# The first probes only count, which is cheaper than finding the neighbours too.
ROUGH_PROBES = 2
# After so many probes, every other one halves the range, which bounds their number.
SECANT_PROBES = 8
MAX_PROBES = 4400


def extent(row: Array) -> tuple[float, float, float]:
    """The count, the highest and the lowest."""
    count, highest, lowest = real(0), -real(MISSING), real(MISSING)
    for t in mine(len(row)):
        present = row[t] < real(MISSING)
        count += real(present)
        # LLVM would move a constant out of the choice, and then use no vectors.
        highest = greater(highest, pick(present, row[t], -row[t]))
        lowest = lesser(lowest, row[t])
    return team_tally(count, highest, lowest)


def _probe(row: Array, pivot: float, low: float, high: float) -> tuple[float, float, float]:
    """How many lie below the `pivot`, and its neighbours, which lie from `low` to `high`."""
    count, before, after = real(0), low, high
    for t in mine(len(row)):
        value = row[t]
        count += real(value < pivot)
        before = greater(before, pick(value < pivot, value, low))
        after = lesser(after, pick(value < pivot, high, value))
    return team_tally(count, before, after)


def _count_below(row: Array, pivot: float) -> float:
    count = real(0)
    for t in mine(len(row)):
        count += real(row[t] < pivot)
    return team_sum(count)


def ranked(row: Array, rank: float, count: float, high: float, low: float) -> tuple[float, float]:
    """The values that sort to `rank` and to the next place, given the row's `extent`.

    From three samples, the secant method seeks the pivot with rank + 1 values below it. Counting
    has no branches and moves nothing, so it suits vectors and GPUs alike. A few counts do.
    """
    if not low < high:
        return low, high
    sixth = len(row) // 6
    a, b, c = lesser(row[sixth], high), lesser(row[3 * sixth], high), lesser(row[5 * sixth], high)
    pivot, slope = middle(a, b, c), (greater(greater(a, b), c) - lesser(lesser(a, b), c)) / count
    goal, last, last_below, low_below, high_below = rank + real(1), pivot, count, real(0), count
    for probe in range(ROUGH_PROBES):
        below = _count_below(row, pivot)
        if probe and below != last_below:
            slope = abs((pivot - last) / (below - last_below))
        pivot, last, last_below = pivot + (goal - below) * slope, pivot, below
    for probe in range(MAX_PROBES):
        if probe > SECANT_PROBES and probe % 2:
            pivot = low / real(2) + high / real(2)
        elif not low < pivot <= high:
            share = (goal - low_below) / (high_below - low_below)
            pivot = low * (real(1) - share) + high * share
        below, before, after = _probe(row, pivot if low < pivot < high else high, low, high)
        if below == goal:
            return before, after
        if below < goal:
            low, low_below, here = after, below, after
        else:
            high, high_below, here = before, below, before
        if not low < high:
            break
        if below != last_below:
            slope = abs((here - last) / (below - last_below))
        pivot, last, last_below = here + (goal - below) * slope, here, below
    return low, high


def middles(row: Array) -> tuple[float, float, float]:
    """The lower and the upper median, or 0 if there is none; and the count."""
    count, high, low = extent(row)
    if count == real(0):
        return count, count, count
    rank = real((int(count) - 1) // 2)
    lower, upper = ranked(row, rank, count, high, low)
    return lower, (lower if int(count) % 2 else upper), count


def median(row: Array) -> float:
    lower, upper, _ = middles(row)
    return lower / real(2) + upper / real(2)


def deviation(row: Array, centre: float, spare: Array) -> float:
    """The standard deviation about the `centre`, from the median distance."""
    for t in mine(len(row)):
        spare[t] = abs(row[t] - centre)
    return real(MAD_TO_DEVIATION) * median(spare[: len(row)])


def sort_columns(grid: Array, columns: int) -> None:
    """By Batcher's network, so that all columns make the same exchanges."""
    run = 1
    while run < len(grid):
        gap = run
        while gap:
            for first in range(gap % run, len(grid) - gap, 2 * gap):
                for row in range(first, min(first + gap, len(grid) - gap)):
                    if row ^ (row + gap) < 2 * run:
                        above, below = grid[row], grid[row + gap]
                        for t in mine(columns):
                            a, b = above[t], below[t]
                            above[t], below[t] = lesser(a, b), greater(a, b)
            gap //= 2
        run *= 2


def column_middles(grid: Array, lower: Array, upper: Array, counts: Array) -> None:
    """`middles` of as many columns as `counts` has, which are sorted in place."""
    sort_columns(grid, len(counts))
    for t in mine(len(counts)):
        lower[t] = upper[t] = real(MISSING)
        counts[t] = 0
    for place in range(len(grid)):
        row = grid[place]
        for t in mine(len(counts)):
            counts[t] += real(row[t] < real(MISSING))
    for place in range(len(grid) // 2 + 1):
        row, least = grid[place], real(2 * place)
        for t in mine(len(counts)):
            value, low, high = row[t], lower[t], upper[t]
            lower[t] = pick(counts[t] > least, value, low)
            upper[t] = pick(counts[t] >= least, value, high)


def running_medians(padded: Array, width: int, rows: Array, out: Array) -> None:
    """out[t] = the median of padded[t : t + width]. It takes `width` + 2 scratch `rows`."""
    wait()
    for shift in range(width):
        source, into = padded[shift:], rows[shift]
        for t in mine(len(out)):
            into[t] = source[t]
    upper = rows[width]
    column_middles(rows[:width], out, upper, rows[width + 1, : len(out)])
    for t in mine(len(out)):
        out[t] = out[t] / real(2) + upper[t] / real(2)
    wait()
