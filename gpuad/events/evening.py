"""Putting every series' scores on one scale, so that one threshold flags each at the same rate."""

import numpy as np

from gpuad.events import tails
from gpuad.events.histogram import DUST

MIN_STEPS = tails.MIN_BLOCKS * tails.MIN_BLOCK_STEPS
# A series whose mean score is below this share of its usual peak is sparse: its peaks say nothing
# of its scale, unless they are high.
MIN_DENSITY = 0.1
# One series' heaviness is measured no better than this.
HEAVINESS_ERROR = 0.15
MAX_HEAVINESS = 1.0


def even_out(scores: np.ndarray) -> np.ndarray:
    """Scores (T, flows) as the typical series would have them; NaN for a series that has none.

    Each series' usual peak is scaled to the typical one, and a heavier tail is bent to fit.
    """
    visible = ~np.isnan(scores)
    evened = np.minimum(np.fmax(scores, 0), 1e15)
    active = evened.max(axis=0) > DUST
    if len(scores) >= MIN_STEPS:
        heights = tails.fit_tails(evened, visible, (1,)).peaks[0, 0]
        if (heights > DUST).any():
            _match_typical(evened, visible, heights)
    # Idle series would use none of their false alarms, and leave them to the others.
    return np.where(visible & (active | ~active.any()), evened, np.nan)


def _match_typical(scores: np.ndarray, visible: np.ndarray, heights: np.ndarray) -> None:
    varied = heights > DUST
    typical = np.median(heights[varied])
    heights = np.where(varied, heights, typical)
    peaks = tails.fit_tails(scores / heights, visible, (1,), least_spread=DUST)
    dense = peaks.spread[0, 0] > MIN_DENSITY
    scores *= typical / np.where(dense, heights, np.maximum(heights, typical))

    heaviness = peaks.measured_heaviness[0, 0]
    excess = heaviness - np.median(heaviness[varied]) - HEAVINESS_ERROR
    for flow in np.flatnonzero(varied & (excess > 0)):
        bend = np.expm1(min(excess[flow], MAX_HEAVINESS) * tails.normal_peak(len(scores)) ** 2)
        above = np.flatnonzero(scores[:, flow] > typical)
        squares = (scores[above, flow].astype(float) / typical) ** 2
        scores[above, flow] = typical * np.sqrt(1 + np.log1p(bend * (squares - 1)) / bend)
