"""The score of each cell: its evidence for a sudden or a lasting change, discounted in bursts."""

import math
from typing import NamedTuple

from gpuad_kernels._arrays import Array
from gpuad_kernels.fused.loops import exp, greater, lesser, log, pick, real
from gpuad_kernels.fused.ratios import add_ratios, score_of
from gpuad_kernels.series.order import MAD_TO_DEVIATION, MISSING, median
from gpuad_kernels.series.tails import BODY_LIMIT
from gpuad_kernels.series.team import by_series, each_series, mine, wait
from gpuad_kernels.series.windows import fill, fill_margins, window_sums

# A lasting change shifts the mean of the steps in reach against their background.
SHIFT_REACH = 2
BACKGROUND_REACH = 20
BURST_REACH = 2


class Rules(NamedTuple):
    """See `gpuad.methods.auto.cells`."""

    lasting_odds: float
    shift_deviations: float
    rise_share: float
    burst_power: float
    burst_evidence: float
    least_share: float
    min_significance: float
    span_score: float
    shown_share: float
    most_shown: float


def score_cells(
    sudden: Array,
    lasting: Array,
    significance: Array,
    visible: Array,
    weights: Array,
    shown: Array,
    stride: int,
    rules: Rules,
) -> Array:
    """Scores (T, n), which may take the place of the log ratios `sudden`.

    `lasting` and `shown` are deviations. `weights` are (T, n), or (1, n) if they are all 1, and
    `shown` is (1, n) if there is none. The spread of the shifts is that of each `stride`th step.
    """
    cells = by_series(sudden, lasting, significance, visible, weights, shown)
    each_series(_score, cells[0], (5, len(sudden) + 2 * BACKGROUND_REACH), *cells, stride, rules)
    return cells[0].T


def _score(
    i: int,
    rows: Array,
    sudden: Array,
    lasting: Array,
    significance: Array,
    visible: Array,
    weights: Array,
    shown: Array,
    stride: int,
    rules: tuple[float, ...],
) -> None:
    (
        odds,
        shift,
        rise_share,
        burst_power,
        burst_evidence,
        least_share,
        least,
        span_score,
        shown_share,
        most_shown,
    ) = rules
    ratios, steps = sudden[i], sudden.shape[1]
    if odds:
        shifts = rows[1, :steps]
        _find_shifts(lasting[i], visible[i], stride, rows, shifts)
        # The log likelihood ratio of a shift a in the mean z of a few steps is a z - a^2 / 2.
        prior = log(odds) - shift * shift / real(2)
        rise, fall = prior + log(rise_share), prior + log(real(1) - rise_share)
        for t in mine(steps):
            shifts[t] = add_ratios(rise + shift * shifts[t], fall - shift * shifts[t])
        for t in mine(steps):
            ratios[t] = add_ratios(ratios[t], shifts[t])

    fill_margins(rows[0], BURST_REACH, steps, real(0))
    evidence = rows[0, BURST_REACH:]
    for t in mine(steps):
        evidence[t] = greater(ratios[t], real(0))
    wait()
    far_before, before, after, far_after = rows[0], rows[0, 1:], rows[0, 3:], rows[0, 4:]
    for t in mine(steps):
        around = (far_before[t] + before[t] + after[t] + far_after[t]) / burst_evidence
        kept = exp(-burst_power * log(real(1) + around))
        ratios[t] = lesser(ratios[t], real(0)) + evidence[t] * kept
    weight = weights[i] if weights.shape[1] == steps else rows[2]
    fill(rows[2], real(1))
    for t in mine(steps):
        floor = abs(lasting[i, t]) * least_share * weight[t]
        floor += span_score * real(abs(significance[i, t]) > least)
        ratios[t] = greater(score_of(ratios[t] * weight[t] * weight[t]), floor)
    for t in mine(steps if shown.shape[1] == steps else 0):
        rise = shown_share * shown[i, t]
        floor = rise * most_shown / math.sqrt(most_shown * most_shown + rise * rise)
        ratios[t] = greater(ratios[t], floor)


def _find_shifts(
    deviations: Array, visible: Array, stride: int, rows: Array, shifts: Array
) -> None:
    steps, limit = len(deviations), real(BODY_LIMIT)
    fill_margins(rows[0], BACKGROUND_REACH, steps, real(0))
    bounded = rows[0, BACKGROUND_REACH:]
    around, sample = rows[2, :steps], rows[3, : -(-steps // stride)]
    for t in mine(steps):
        bounded[t] = lesser(greater(deviations[t], -limit), limit)
    window_sums(rows[0, BACKGROUND_REACH - SHIFT_REACH :], 2 * SHIFT_REACH + 1, rows[4], shifts)
    window_sums(rows[0], 2 * BACKGROUND_REACH + 1, rows[4], around)
    for t in mine(steps):
        shifts[t] -= (around[t] - bounded[t]) * real((2 * SHIFT_REACH + 1) / (2 * BACKGROUND_REACH))
    wait()
    for place in mine(len(sample)):
        sample[place] = pick(visible[place * stride], abs(shifts[place * stride]), real(MISSING))
    spread = greater(real(MAD_TO_DEVIATION) * median(sample), real(1))
    for t in mine(steps):
        shifts[t] /= spread
