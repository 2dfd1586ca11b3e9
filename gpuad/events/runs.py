"""Merging flagged cells over time."""

from dataclasses import dataclass

import numpy as np

# A run survives this many unflagged steps. Unobserved steps do not count.
MAX_GAP = 1
MAX_UNOBSERVED_GAP = 12

# On heavy tails the threshold is so high that it may flag only the edges of a long surge.
LASTING_SHARE = 0.2
MIN_LASTING_SCORE = 4


@dataclass(frozen=True)
class Runs:
    """Stretches of flagged steps in one flow each, ordered by their first step."""

    flow: np.ndarray
    first: np.ndarray
    last: np.ndarray
    peak_score: np.ndarray


def find_runs(flags: np.ndarray, scores: np.ndarray) -> Runs:
    """The runs of `flags` (T, flows); `scores` is NaN where nothing was observed."""
    flow, step = _by_flow(flags)
    gap = np.diff(step) - 1
    continues = (np.diff(flow) == 0) & (gap <= MAX_UNOBSERVED_GAP)
    for cell in np.flatnonzero(continues & (gap > MAX_GAP)):
        between = scores[step[cell] + 1 : step[cell + 1], flow[cell]]
        continues[cell] = np.isfinite(between).sum() <= MAX_GAP
    opens = np.flatnonzero(np.append(True, ~continues))[: len(step)]
    closes = np.append(opens[1:], len(step))[: len(opens)] - 1
    order = np.argsort(step[opens], kind="stable")
    peaks = np.maximum.reduceat(scores[step, flow], opens)
    return Runs(flow[opens][order], step[opens][order], step[closes][order], peaks[order])


def prolong(flags: np.ndarray, scores: np.ndarray, threshold: float) -> np.ndarray:
    """Extend flags (T, flows) through adjoining steps that are still clearly anomalous."""
    level = np.float64(max(LASTING_SHARE * threshold, MIN_LASTING_SCORE))
    flow, step = _by_flow(flags | (scores > level))
    stretch = np.cumsum((np.diff(flow, prepend=-1) != 0) | (np.diff(step, prepend=-1) != 1))
    kept = np.isin(stretch, stretch[flags[step, flow]])
    prolonged = np.zeros_like(flags)
    prolonged[step[kept], flow[kept]] = True
    return prolonged


def _by_flow(flags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.nonzero(flags.T)`, without its slow walk across the rows."""
    step, flow = np.divmod(np.flatnonzero(flags), flags.shape[1])
    order = np.argsort(flow, kind="stable")
    return flow[order], step[order]
