"""Predicting each cell from the means of nearby steps and of its cycle, which leave it out."""

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import greater, lesser, real
from gpuad_kernels.series.team import by_series, each_series, mine, put, team_sum, wait
from gpuad_kernels.series.windows import fill, fill_margins, window_sums

REACHES = (2, 6, 24)
FAR = max(REACHES)
# What is left beside an absurd value is rounding.
MAX_DEVIATIONS = 10
HALF_WEIGHT_DEVIATIONS = 2
# Keeps the mean of very few steps near 0.
PRIOR_STEPS = 0.1
RIDGE_SHARE = 1e-5
# The scratch rows that follow those of the means.
VALUES, WEIGHTS, SUMS, COUNTS, SPARE = range(len(REACHES) + 1, len(REACHES) + 6)


def drift_equations(
    deviations: Array, observed: Array, cycle: int, stride: int
) -> tuple[Array, Array]:
    """The normal equations that all series share, from each `stride`th step.

    The matrix (means, means) has a ridge of 1 and a share of its trace.
    """
    cells, means = by_series(deviations, observed), len(REACHES) + bool(cycle)
    sums = namespace(deviations).empty((len(cells[0]), means + 1, means), deviations.dtype)
    each_series(_add_up, cells[0], _scratch(deviations), *cells, cycle, stride, sums)
    equations = sums.sum(axis=0)
    return equations[:-1], equations[-1]


def predict_drift(deviations: Array, observed: Array, cycle: int, coefficients: Array) -> Array:
    """(T, n): the sum of the means times their `coefficients`."""
    cells = by_series(deviations, observed)
    drift = namespace(deviations).empty_like(cells[0])
    each_series(_predict, cells[0], _scratch(deviations), *cells, cycle, coefficients, drift)
    return drift.T


def _scratch(deviations: Array) -> tuple[int, int]:
    return SPARE + 1, len(deviations) + 2 * FAR


def _add_up(
    i: int, rows: Array, deviations: Array, observed: Array, cycle: int, stride: int, out: Array
) -> None:
    _fill_means(deviations[i], observed[i], cycle, rows)
    values, weights, trust = rows[VALUES, FAR:-FAR], rows[WEIGHTS, FAR:], rows[SUMS]
    means, count = out.shape[2], (len(values) + stride - 1) // stride
    for row in range(means + 2 if stride > 1 else 0):
        cells = rows[row] if row < means else values if row == means else weights
        _thin(cells, stride, rows[SPARE, :count])
    for t in mine(count):
        gap = (values[t] - rows[0, t]) / real(HALF_WEIGHT_DEVIATIONS)
        trust[t] = weights[t] / (real(1) + gap * gap)
    trace = real(0)
    for row in range(means):
        for column in range(row, means + 1):
            first, second, total = rows[row], values if column == means else rows[column], real(0)
            for t in mine(count):
                total += trust[t] * first[t] * second[t]
            total = team_sum(total)
            trace += total * real(column == row)
            put(out, (i, column, row), total)
            if column < means:
                put(out, (i, row, column), total)
    for _ in mine(1):
        for row in range(means):
            out[i, row, row] += real(1) / real(len(out)) + real(RIDGE_SHARE) * trace


def _thin(row: Array, stride: int, spare: Array) -> None:
    """Move each `stride`th value to the front, where sums can read them in vectors."""
    for place in mine(len(spare)):
        spare[place] = row[place * stride]
    wait()
    for place in mine(len(spare)):
        row[place] = spare[place]


def _predict(
    i: int, rows: Array, deviations: Array, observed: Array, cycle: int, weights: Array, out: Array
) -> None:
    _fill_means(deviations[i], observed[i], cycle, rows)
    drift = out[i]
    fill(drift, real(0))
    for row in range(len(weights)):
        mean, weight = rows[row], weights[row]
        for t in mine(len(drift)):
            drift[t] += weight * mean[t]


def _fill_means(deviations: Array, observed: Array, cycle: int, rows: Array) -> None:
    """Write the means into the first `rows`, from the bounded values and their weights."""
    steps, limit = len(deviations), real(MAX_DEVIATIONS)
    fill_margins(rows[VALUES], FAR, steps, real(0))
    fill_margins(rows[WEIGHTS], FAR, steps, real(0))
    values, weights = rows[VALUES, FAR : FAR + steps], rows[WEIGHTS, FAR : FAR + steps]
    sums, counts, spare = rows[SUMS, :steps], rows[COUNTS, :steps], rows[SPARE]
    for t in mine(steps):
        weights[t] = real(observed[t])
        values[t] = lesser(greater(deviations[t], -limit), limit) * real(observed[t])
    for row in range(len(REACHES)):
        reach = REACHES[row]
        window_sums(rows[VALUES, FAR - reach :], 2 * reach + 1, spare, sums)
        window_sums(rows[WEIGHTS, FAR - reach :], 2 * reach + 1, spare, counts)
        mean = rows[row]
        for t in mine(steps):
            mean[t] = (sums[t] - values[t]) / (counts[t] - weights[t] + real(PRIOR_STEPS))
    for first in range(0, steps * (cycle > 0), max(cycle, 1)):
        own, seen, mean = values[first:][:cycle], weights[first:], rows[len(REACHES), first:]
        total = count = real(0)
        for t in mine(len(own)):
            total += own[t]
            count += seen[t]
        total, count = team_sum(total), team_sum(count) + real(PRIOR_STEPS)
        for t in mine(len(own)):
            mean[t] = (total - own[t]) / (count - seen[t])
    wait()
