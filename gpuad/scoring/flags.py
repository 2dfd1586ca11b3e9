"""The score above which a cell is flagged."""

import numpy as np
from scipy import special

MIN_TAIL_CELLS = 20


def threshold(scores: np.ndarray, false_alarm_rate: float) -> float:
    """Extend an exponential tail through two quantiles that rare anomalies hardly move."""
    finite = scores[np.isfinite(scores)]
    positive = finite[finite > 1e-3]
    if len(positive) < MIN_TAIL_CELLS:
        return float(-special.ndtri(false_alarm_rate / 2))
    half, tenth = np.quantile(positive, [0.5, 0.9])
    share = false_alarm_rate * len(finite) / len(positive)
    return max(0.0, float(tenth + (tenth - half) * np.log(0.1 / share) / np.log(5)))
