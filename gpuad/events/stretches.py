"""Stretches of steps in which something holds for a series, and those that coincide."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# A series' usual stretch is its longest, once this many, and one more a week, are set aside.
EXCEPTIONS = 1
# Random lengths thin out geometrically, so none is this many times the usual one, plus a step.
UNUSUAL_FACTOR = 3
MIN_SLACK_STEPS = 2
SLACK_SHARE = 0.1


class Stretches(NamedTuple):
    """Arrays (stretches,), ordered by series and then by time."""

    series: np.ndarray
    first: np.ndarray
    last: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        return self.last - self.first + 1

    def where(self, kept: np.ndarray) -> "Stretches":
        return Stretches(*(part[kept] for part in self))

    def each(self) -> Iterator[tuple[int, int, int]]:
        return zip(*(part.tolist() for part in self), strict=True)


def find_all(holds: np.ndarray, unknown: np.ndarray | None = None, pause: int = 1) -> Stretches:
    """The runs of `holds` (T, n), joined across `unknown` steps and if at most `pause` apart."""
    columns = np.flatnonzero(holds.any(axis=0))
    column, step = np.divmod(np.flatnonzero(holds.T[columns]), max(len(holds), 1))
    series = columns[column]
    clock: np.ndarray = step
    if unknown is not None:
        skipped = np.flatnonzero(unknown.T[columns])
        clock = step - skipped.searchsorted(column * len(holds) + step, side="right")
    cuts = np.ones(len(step) + 1, bool)
    cuts[1:-1] = (column[1:] != column[:-1]) | (clock[1:] - clock[:-1] > pause)
    return Stretches(series[cuts[:-1]], step[cuts[:-1]], step[cuts[1:]])


def unusually_long(stretches: Stretches, weeks: float) -> Stretches:
    """Those that far outlast the usual stretch of their own series, in a record of `weeks`."""
    usual = _usual_lengths(stretches, weeks)
    return stretches.where(stretches.lengths > UNUSUAL_FACTOR * (usual + 1))


def longest_usual(stretches: Stretches, weeks: float, series: int) -> np.ndarray:
    """(series,): the longest stretch that `unusually_long` would pass over."""
    usual = np.zeros(series)
    usual[stretches.series] = _usual_lengths(stretches, weeks)
    return UNUSUAL_FACTOR * (usual + 1)


def _usual_lengths(stretches: Stretches, weeks: float) -> np.ndarray:
    series, lengths = stretches.series, stretches.lengths
    longest_first = lengths[np.lexsort((-lengths, series))]
    usual = np.searchsorted(series, series) + EXCEPTIONS + max(round(weeks), 1)
    exists = usual < np.searchsorted(series, series, side="right")
    return np.where(exists, longest_first[np.minimum(usual, len(series) - 1)], 0)


def coinciding(stretches: Stretches) -> Iterator[tuple[np.ndarray, int, int]]:
    """The series that start and end together, with the first and last step of any of them."""
    series, first, last = stretches.where(np.argsort(stretches.first, kind="stable"))
    free, starts, ends = np.ones(len(series), bool), first.tolist(), last.tolist()
    for seed in np.argsort(first - last, kind="stable").tolist():
        if not free[seed]:
            continue
        start, end = starts[seed], ends[seed]
        slack = min(max(MIN_SLACK_STEPS, int(SLACK_SHARE * (end - start + 1))), end - start)
        window = slice(bisect_left(starts, start - slack), bisect_right(starts, start + slack))
        if window.stop - window.start == 1:
            free[seed] = False
            yield series[window].copy(), start, end
            continue
        near = free[window] & (np.abs(last[window] - end) <= slack)
        free[window] &= ~near
        yield (
            np.unique(series[window][near]),
            int(first[window][near][0]),
            int(last[window][near].max()),
        )
