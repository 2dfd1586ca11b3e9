"""When each series is polled: the step, each series' moment within it, and stray times.

Times are ticks, in nanoseconds. `series` numbers the series of each poll from 0.
"""

from dataclasses import dataclass

import numpy as np

SAMPLED_SERIES = 32
MAX_POLLS_LOST = 20
# Series are staggered if their own step is this many times that of all their times together.
STAGGER_FACTOR = 1.4
# A poll this share of a step before the first of a round still belongs to it.
EARLY_SHARE = 0.02
# So many steps with polls, at an end of the record and so far from the rest, are stray.
MAX_STRAY_STEPS, STRAY_GAP_STEPS = 2, 24

_ROUND_SECONDS = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [60 * minutes for minutes in (1, 2, 3, 5, 10, 15, 20, 30)]
    + [3600 * hours for hours in (1, 2, 3, 4, 6, 8, 12, 24, 168)]
)


@dataclass(frozen=True)
class Rounds:
    """Round k is stamped `origin + k step`, and its first poll comes `start` later."""

    step: int
    origin: int
    start: int = 0
    staggered: bool = False

    @classmethod
    def find(cls, ticks: np.ndarray, series: np.ndarray, step: int | None = None) -> "Rounds":
        """From the polls. A `step` that is longer than theirs is counted from midnight UTC."""
        own = series_step(ticks, series) or step or polling_step(ticks)
        if step and step > STAGGER_FACTOR * own:
            return cls(step, 0, step // 2 - own // 10)
        step = step or own
        if not series.any():
            return cls(step, _origin(ticks, step))
        phases = _phases(ticks, series, step)
        order = np.unique(series)
        order = order[phases[order].argsort()]
        pauses = np.diff(phases[order], prepend=phases[order[-1]] - 1)
        # A poller rests between rounds. If it does not, the record begins with a round.
        first = order[pauses.argmax()] if pauses.max() > 0.55 else series[ticks.argmin()]
        origin = _origin(ticks[series == first], step)
        start = (round(phases[first] * step) - origin + step // 2) % step - step // 2
        return cls(step, origin, start, staggered=True)

    def delays(self, ticks: np.ndarray, series: np.ndarray) -> np.ndarray:
        """How long after a round's stamp each series is usually polled."""
        if not self.staggered:
            return np.full(series.max() + 1, self.start)
        phases = _phases(ticks - self.origin - self.start, series, self.step)
        late = (phases + EARLY_SHARE) % 1 - EARLY_SHARE
        return self.start + np.rint(late * self.step).astype(np.int64)

    def numbers(self, ticks: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """The round of each poll, given its series' delay."""
        return (ticks - self.origin - delays + self.step // 2) // self.step


def polling_step(ticks: np.ndarray) -> int:
    """The step of one series, which needs two different times."""
    gaps = np.diff(np.unique(ticks))
    typical = int(np.quantile(gaps, 0.5, method="lower"))
    # When most polls are lost, the usual gap is a multiple of the step.
    short = int(np.quantile(gaps, 0.1, method="lower"))
    if (gaps % short == 0).all() and typical <= MAX_POLLS_LOST * short:
        return short
    nearest = round_step(typical)
    return nearest if abs(nearest - typical) <= 0.08 * typical else typical


def round_step(length: float) -> int:
    """The nearest of the steps that people choose."""
    steps = _ROUND_SECONDS * 10**9
    return int(steps[np.abs(steps - length).argmin()])


def series_step(ticks: np.ndarray, series: np.ndarray) -> int | None:
    """The step of the typical series; None if none was polled at two times."""
    counts = np.bincount(series)
    usable = np.flatnonzero(counts >= max(2, counts.max() // 100))
    chosen = usable[:: len(usable) // SAMPLED_SERIES + 1]
    rows = np.flatnonzero(np.isin(series, chosen, kind="table"))
    ticks, series = ticks[rows], series[rows]
    each = (ticks[series == one] for one in chosen)
    steps = sorted(polling_step(own) for own in each if own.min() < own.max())
    return steps[(len(steps) - 1) // 2] if steps else None


def are_staggered(ticks: np.ndarray, series: np.ndarray, distinct: np.ndarray) -> bool:
    """Whether the `distinct` ticks of all series together suggest too short a step."""
    step = series_step(ticks, series)
    return step is not None and step > STAGGER_FACTOR * polling_step(distinct)


def find_strays(rounds: np.ndarray, gap: int = STRAY_GAP_STEPS) -> np.ndarray:
    """Which polls lie alone, over `gap` rounds before or after all the others."""
    used = np.unique(rounds)
    runs = np.split(used, np.flatnonzero(np.diff(used) > gap) + 1)
    # In a sparse record, a lone poll is nothing odd.
    whole = [run for run in runs if len(run) > MAX_STRAY_STEPS]
    if sum(map(len, whole)) < 0.8 * len(used):
        return np.zeros(len(rounds), bool)
    return (rounds < whole[0][0]) | (rounds > whole[-1][-1])


def find_misdated(rounds: np.ndarray, series: np.ndarray) -> np.ndarray:
    """Which polls break their series' order by far, and land on a round that it has already."""
    order = np.argsort(series, kind="stable")
    own, group = rounds[order], series[order]
    before, here, after = own[:-2], own[1:-1], own[2:]
    jumps = (abs(here - before) > STRAY_GAP_STEPS) & (abs(after - before) <= MAX_STRAY_STEPS)
    suspects = np.flatnonzero(jumps & (group[:-2] == group[2:])) + 1
    misdated = np.zeros(len(rounds), bool)
    for row in suspects if len(suspects) <= min(100, len(rounds) / 20) else ():
        misdated[order[row]] = np.count_nonzero((own == own[row]) & (group == group[row])) > 1
    return misdated


def _phases(ticks: np.ndarray, series: np.ndarray, step: int) -> np.ndarray:
    """Each series' circular mean of the share of a step that has passed at its polls."""
    angles = 2 * np.pi * (ticks % step) / step
    sums = (np.bincount(series, part(angles)) for part in (np.sin, np.cos))
    return np.arctan2(*sums) / (2 * np.pi) % 1


def _origin(ticks: np.ndarray, step: int) -> int:
    """A time on the grid: the polls' usual offset, or the round time if that is as near."""
    values, counts = np.unique(ticks % step, return_counts=True)
    if counts.max() > len(ticks) / 2:
        return int(values[counts.argmax()])
    turn = (_phases(ticks, np.zeros(len(ticks), int), step)[0] + 0.5) % 1 - 0.5
    return 0 if abs(turn) < 0.1 else int(turn * step)
