"""The score of each cell, for heat maps and flags. Incidents are found without it."""

import numpy as np

from gpuad.backend.arrays import Array, clipped, namespace, parts_of
from gpuad.backend.fusion import fuse
from gpuad.core.statistics import MIN_SPREAD
from gpuad.methods.auto.changes import Changes
from gpuad_kernels.series import scores

# Where noise lasts, so do changes: their odds against a spike are this times its correlation^2.
LASTING_ODDS = 0.4  # fitted
# A lasting change shifts the mean of the steps in reach against their background, mostly upwards.
SHIFT_DEVIATIONS = 1.5  # fitted
RISE_SHARE = 0.9  # fitted
# Inside a burst the noise is higher, by this power of the evidence of the steps around.
BURST_POWER = 0.85  # fitted
BURST_EVIDENCE = 7.0  # fitted
# A cell scores at least a share of its deviation, and this much more in a significant span.
MIN_SIGNIFICANCE = 4.0
SPAN_SCORE = 2.5  # fitted
# Many flows that rise a little cannot be told from a few. So a hidden flow scores this share of the
# rise that its links show, whichever flow is blamed, up to a score that is still ordinary.
SHOWN_SHARE = 0.5  # fitted
MOST_SHOWN = 2.0  # fitted
MAX_SAMPLE_STEPS = 1024


def score_cells(changes: Changes, visible: Array, durations: bool) -> tuple[Array, float]:
    """Scores (T, flows), in about standard deviations; and the odds of a lasting change.

    The scores may take the place of `changes.sudden`.
    """
    xp, odds = namespace(visible), 0.0
    stride = (len(visible) - 1) // MAX_SAMPLE_STEPS + 1
    if durations and len(visible) > 2:
        sums = (
            _lagged_sums(changes.lasting[:, part], stride) for part in parts_of(visible, axis=1)
        )
        lagged, own = (sum(map(float, parts)) for parts in zip(*sums, strict=True))
        odds = LASTING_ODDS * max(lagged / (own + 1), MIN_SPREAD) ** 2
    rules = scores.Rules(
        lasting_odds=odds,
        shift_deviations=SHIFT_DEVIATIONS,
        rise_share=RISE_SHARE,
        burst_power=BURST_POWER,
        burst_evidence=BURST_EVIDENCE,
        least_share=changes.least_share,
        min_significance=MIN_SIGNIFICANCE,
        span_score=SPAN_SCORE,
        shown_share=SHOWN_SHARE,
        most_shown=MOST_SHOWN,
    )
    weights = xp.ones_like(changes.sudden[:1]) if changes.weight is None else changes.weight
    shown = xp.zeros_like(changes.sudden[:1]) if changes.shown is None else changes.shown
    cells = changes.sudden, changes.lasting, changes.significance, visible, weights, shown
    return scores.score_cells(*cells, stride, rules), odds


@fuse
def _lagged_sums(deviations: Array, stride: int) -> tuple[Array, Array]:
    """Of each `stride`th step: times the next, and times itself."""
    now, then = (clipped(deviations[lag:][: len(deviations) - 1 : stride], 2) for lag in (0, 1))
    return np.einsum("tn,tn", now, then), np.einsum("tn,tn", now, now)
