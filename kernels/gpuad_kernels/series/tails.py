"""How far a series usually strays, and so how rare each of its spans is.

A deviation x is as rare as sqrt(log(1 + a x^2) / h) would be in a normal distribution. The curve
passes through the usual peak: the median, over equal blocks of the record, of a block's highest.
"""

import math
from typing import NamedTuple

from gpuad_kernels._arrays import Array, namespace
from gpuad_kernels.fused.loops import greater, lesser, log, pick, real
from gpuad_kernels.fused.significance import middle
from gpuad_kernels.series.order import MISSING, extent, median, ranked
from gpuad_kernels.series.team import by_series, each_series, mine, put, wait
from gpuad_kernels.series.windows import fill

# Incidents may fill most blocks, so the usual peak is also held to that of the quietest fifth.
QUIET_PARTS = 5
# The body's spread is a mean of magnitudes up to this, times sqrt(pi / 2).
BODY_LIMIT = 3.0
MEAN_TO_DEVIATION = 1.2533
# The columns of a table of spans.
LEAST_SPREAD, NORMAL_HEIGHT = range(2)


class Rules(NamedTuple):
    """See `gpuad.events.tails`."""

    quiet_factor: float
    lightest: float
    lightest_lasting: float
    heaviest: float
    heaviness_error: float


def fit_tails(deviations: Array, observed: Array, blocks: int, spans: Array, rules: Rules) -> Array:
    """(5, lengths, 2, n): a, h, and the measured h, peak and spread; for rises, then for falls.

    The lengths are 1, 3, 9, ... steps, each a median of three of the one before. `spans`
    (lengths, 2) has the least spread of each, and the usual peak of standard normal noise.
    """
    cells, xp = by_series(deviations, observed), namespace(deviations)
    found = xp.empty((5, len(spans), 2, len(cells[0])), deviations.dtype)
    each_series(_fit, cells[0], (6, len(deviations)), *cells, blocks, spans, rules, found)
    return found


def _fit(
    i: int,
    rows: Array,
    deviations: Array,
    observed: Array,
    blocks: int,
    spans: Array,
    rules: tuple[float, ...],
    out: Array,
) -> None:
    quiet_factor, lightest, lightest_lasting, heaviest, error = rules
    counts, steps = rows[2, :blocks], deviations.shape[1]
    for block in mine(blocks):
        seen, count = observed[i, block * steps // blocks : (block + 1) * steps // blocks], real(0)
        for t in range(len(seen)):
            count += real(seen[t])
        counts[block] = count
    least_rise, least_fall = lightest, lightest
    for level in range(len(spans)):
        _lengthen(deviations[i], level, rows)
        _summarise_blocks(rows[level % 2], counts, rows[3], rows[4], rows[5])
        measured_spread = real(MEAN_TO_DEVIATION) * median(rows[3, :blocks])
        spread = greater(measured_spread, spans[level, LEAST_SPREAD])
        normal = spans[level, NORMAL_HEIGHT]
        for side in range(2):
            peak = _usual_peak(rows[4 + side, :blocks], quiet_factor)
            # To first order in h, the curve stretches a normal quantile u by exp(h u^2 / 4).
            excess = greater(peak / (spread * normal), real(1e-3))
            measured = real(4) * log(excess) / (normal * normal)
            heaviness = lesser(greater(measured, least_fall if side else least_rise), heaviest)
            if level == 0:
                least = greater(measured - error, lightest_lasting)
                least_rise, least_fall = (least_rise, least) if side else (least, least_fall)
            height = greater(peak, spread * normal)
            stretch = math.expm1(heaviness * normal * normal) / (height * height)
            figures = stretch, heaviness, measured, peak, measured_spread
            for figure in range(len(figures)):
                put(out, (figure, level, side, i), figures[figure])


def _lengthen(deviations: Array, level: int, rows: Array) -> None:
    """The medians over 3^level steps, into row `level` % 2 from the other. Beyond the ends is 0."""
    values, out, steps = rows[1 - level % 2], rows[level % 2], len(deviations)
    lag = 1
    for _ in range(level - 1):  # Numba takes a power in float64.
        lag *= 3
    wait()
    if level == 0:
        for t in mine(steps):
            out[t] = deviations[t]
        wait()
        return
    own, after, into = values[lag:], values[2 * lag :], out[lag:]
    for t in mine(len(after)):
        into[t] = middle(values[t], own[t], after[t])
    for t in mine(lag):
        out[t] = middle(real(0), values[t], values[t + lag])
        out[steps - 1 - t] = middle(values[steps - 1 - t - lag], values[steps - 1 - t], real(0))
    wait()


def _summarise_blocks(
    values: Array, counts: Array, means: Array, highs: Array, lows: Array
) -> None:
    steps, blocks = len(values), len(counts)
    for block in mine(blocks):
        part = values[block * steps // blocks : (block + 1) * steps // blocks]
        total = high = low = real(0)
        for t in range(len(part)):
            total += lesser(abs(part[t]), real(BODY_LIMIT))
            high, low = greater(high, part[t]), lesser(low, part[t])
        if counts[block]:
            means[block], highs[block], lows[block] = total / counts[block], high, -low
        else:
            means[block] = highs[block] = lows[block] = real(MISSING)


def _usual_peak(peaks: Array, quiet_factor: float) -> float:
    count, high, low = extent(peaks)
    if count == real(0):
        return count
    quiet = ranked(peaks, real(int(count) // QUIET_PARTS), count, high, low)[0]
    return lesser(median(peaks), quiet_factor * greater(quiet, real(1)))


def rate_spans(deviations: Array, stretch: Array, heaviness: Array) -> Array:
    """(T, n): the signed significance of the rarest span around each cell, or 0 if within 1.

    `stretch` a and `heaviness` h are (lengths, 2, n), as from `fit_tails`.
    """
    (cells,) = by_series(deviations)
    best = namespace(cells).empty_like(cells)
    curves = map(namespace(cells).ascontiguousarray, (stretch, heaviness))
    each_series(_rate, cells, (2, len(deviations)), cells, *curves, best)
    return best.T


def _rate(
    i: int, rows: Array, deviations: Array, stretch: Array, heaviness: Array, out: Array
) -> None:
    best = out[i]
    fill(best, real(0))
    for level in range(len(stretch)):
        _lengthen(deviations[i], level, rows)
        values = rows[level % 2]
        a_rise, a_fall = stretch[level, 0, i], stretch[level, 1, i]
        rise, fall = real(1) / heaviness[level, 0, i], real(1) / heaviness[level, 1, i]
        for t in mine(len(best)):
            x, before = values[t], best[t]
            a, inverse = pick(x < real(0), a_fall, a_rise), pick(x < real(0), fall, rise)
            square = log(real(1) + a * x * x) * inverse
            best[t] = pick(square > greater(abs(before), real(1)), math.copysign(square, x), before)
    for t in mine(len(best)):
        best[t] = math.copysign(math.sqrt(abs(best[t])), best[t])
