"""Telling running totals from rates."""

import numpy as np

MIN_RISES = 8
MAX_FALL_SHARE = 0.02
FIRST_STEPS, MAX_FIRST_FALLS = 100, 10


def find_rising(values: np.ndarray) -> list[int]:
    """The columns of `values` (T, n) that hardly ever fall. NaN is missing."""
    with np.errstate(invalid="ignore", over="ignore"):
        # Most series fall within their first steps, and need no closer look.
        falls = np.count_nonzero(np.diff(values[:FIRST_STEPS], axis=0) < 0, axis=0)
        unsure = np.flatnonzero((falls <= MAX_FIRST_FALLS) & (len(values) > MIN_RISES))
        return [column for column in unsure.tolist() if _only_rises(values[:, column])]


def _only_rises(values: np.ndarray) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    rises = np.count_nonzero(changes > 0)
    return bool(rises >= MIN_RISES and np.count_nonzero(changes < 0) <= MAX_FALL_SHARE * rises)
