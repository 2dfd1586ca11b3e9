"""Placing a stream's timestamped rows on its steps, through gaps, clock changes and stray times."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.core.polling import polling_step

HOUR = 3600 * 10**9
NO_TIME = -(2**63)
# A row that is both this long and this many steps away from the last has a stray time.
FAR = 7 * 24 * HOUR
FAR_STEPS = 24
MAX_FAR_STEPS = 100_000
CLOCK_CHANGE_MONTHS = (3, 4, 9, 10, 11)
SUNDAY, LAST_CHANGE_HOUR = 6, 4


class LateRow(InputError):
    """A row that is not a step later than the one before."""

    def __init__(self, time: pd.Timestamp, steps: int, step: str = "") -> None:
        message = f"rows: {time} is not a step later than the row before. Drop that row"
        super().__init__(f"{message}, or resample to steps{step}." if step else f"{message}.")
        self.duplicate = steps == 0


class Place(NamedTuple):
    """Of a row that does not simply follow the one before."""

    row: int
    gap: int = 0  # the missing steps before it
    turn: int = 0  # the steps by which the time of day moves besides
    dropped: bool = False


@dataclass
class Timeline:
    """Times are in nanoseconds, and `offset` is that of local time."""

    step: int
    last: int | None = None  # on the grid
    offset: int | None = None
    stray: int | None = None  # of the last row, if that was dropped
    before_gap: int | None = None  # `last` before the last row, if that came after a long gap
    resumes: bool = False  # whether the next row may have any time
    lone: bool = False  # whether the last row had any time, and no other has confirmed it
    zoned: bool | None = None  # whether the last row had a zone
    zone: str | None = None  # whose local time the habits keep, whichever the rows are given in
    gaps: int = 0  # the rows in a row that came after one

    @classmethod
    def of(cls, times: pd.DatetimeIndex) -> "Timeline":
        """Of a stream that begins with these times, most of which are right."""
        ticks = np.array([tick for tick in ticks_of(times) if tick != NO_TIME])
        step = polling_step(ticks)
        middle = int(np.sort(ticks)[len(ticks) // 2])
        near = ticks[np.abs(ticks - middle) <= cls(step).far * step + len(ticks) * step]
        return cls(step, int(near[0]) - step)

    @property
    def far(self) -> int:
        """In steps."""
        return min(max(FAR // self.step, FAR_STEPS), MAX_FAR_STEPS)

    def place(self, times: pd.DatetimeIndex, old: int = 0) -> tuple["Timeline", list[Place]]:
        """The timeline after these rows, and their places.

        A late row raises `LateRow`, unless it is among the first `old` ones, which were accepted.
        """
        line, places, ticks = Timeline(**vars(self)), [], ticks_of(times)
        offsets: list[int | None] = [None] * len(ticks)
        if times.tz is not None:
            line.zone = line.zone or _name_of(times.tz)
            local = (times.tz_convert(line.zone) if line.zone else times).tz_localize(None)
            offsets = [wall - tick for wall, tick in zip(ticks_of(local), ticks, strict=True)]
        for row, (tick, offset) in enumerate(zip(ticks, offsets, strict=True)):
            try:
                place = line._advance(row, tick, offset, times)
            except LateRow:
                if row >= old:
                    raise
                place = Place(row, dropped=True)
            if place is not None:
                places.append(place)
        return line, places

    def _advance(
        self, row: int, tick: int, offset: int | None, times: pd.DatetimeIndex
    ) -> Place | None:
        if tick == NO_TIME:
            return Place(row, dropped=True)
        step, last = self.step, tick - self.step if self.last is None else self.last
        if self.last is not None and self.zoned not in (None, offset is not None):
            # Times with no zone are those on the wall where the zoned ones are.
            last += (self.offset or 0) - (offset or 0)
        steps = (tick - last + step // 2) // step
        gap, turn = steps - 1, 0
        anywhere = self.resumes or (self.lone and abs(steps) > FAR_STEPS)
        if anywhere or (gap and self._mends_the_last(tick, steps)):
            gap, turn = 0, gap
        elif gap and abs(steps) > self.far:
            # One stray time is dropped alone. A second row near it means that time has moved on.
            moved_on = (
                steps > 0 and self.stray is not None and 0 < tick - self.stray <= self.far * step
            )
            if not moved_on:
                self.stray = tick
                return Place(row, dropped=True)
        elif gap and offset is None and abs(gap * step) == HOUR and _may_change_clocks(times[row]):
            gap, turn = 0, gap
        elif steps <= 0:
            raise LateRow(times[row], steps, f" of {step / 1e9:g} s")
        if offset is not None and self.offset is not None:
            turn += round((offset - self.offset) / step)
        self.before_gap = last if gap > FAR_STEPS else None
        # Following the rows a little keeps a poller's drift from ever adding up to a step.
        on_grid = last + steps * step
        self.last, self.offset = on_grid + (tick - on_grid) // 4, offset
        self.stray, self.resumes, self.lone = None, False, anywhere
        self.zoned, self.gaps = offset is not None, self.gaps + 1 if gap else 0
        return Place(row, gap, turn) if gap or turn else None

    def _mends_the_last(self, tick: int, steps: int) -> bool:
        """Whether the last row's time was wrong, since this one goes on from the row before it."""
        if self.before_gap is None or steps >= 0:
            return False
        return self.step // 2 < tick - self.before_gap <= FAR_STEPS * self.step


def require_rising(times: pd.DatetimeIndex, old: int) -> None:
    """Refuse a late row after the first `old` ones, while the step is not known."""
    ticks = ticks_of(times)
    for row in range(max(old, 1), len(ticks)):
        change = ticks[row] - ticks[row - 1]
        if (
            -FAR < change <= 0
            and ticks[row] != NO_TIME
            and not (change and _may_change_clocks(times[row]))
        ):
            raise LateRow(times[row], change)


def ticks_of(times: pd.DatetimeIndex) -> list[int]:
    """In nanoseconds. A time that those cannot hold is no time."""
    factor = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}[times.unit]
    ticks = (tick * factor for tick in times.asi8.tolist())
    return [tick if abs(tick) < -NO_TIME else NO_TIME for tick in ticks]


def _name_of(zone: Any) -> str | None:
    """None for a bare offset, since the next row may come with another."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    return "UTC" if str(zone) == "UTC" else name


def _may_change_clocks(time: pd.Timestamp) -> bool:
    """Times with no zone may be local ones, whose clocks change on a Sunday night."""
    night = time.day_of_week == SUNDAY and time.hour <= LAST_CHANGE_HOUR
    return night and time.month in CLOCK_CHANGE_MONTHS and time.minute < 30
