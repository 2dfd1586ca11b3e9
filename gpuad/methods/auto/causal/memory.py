"""What a stream remembers: three weeks of loads, and what it had forecast for the last."""

from dataclasses import dataclass, field
from math import prod

import numpy as np

from gpuad.backend.arrays import Array, namespace

# A median of seven occurrences leaves an incident of up to three alone.
CYCLES = 7
WEEKS = 3
# Noise is learned from this many steps at least.
MIN_WINDOW = 336
LARGEST = float(np.finfo(np.float32).max)


@dataclass
class Memory:
    """Arrays (steps, n) of float32, oldest first, NaN where missing. Only lags matter."""

    period: tuple[int, ...]
    loads: Array
    forecasts: Array  # of the last `window` steps at most
    fresh: list[Array] = field(default_factory=list)  # loads that are not committed yet

    @property
    def cycle(self) -> int:
        return self.period[0] if self.period else 0

    @property
    def week(self) -> int:
        return prod((*self.period, CYCLES)[:2]) if self.period else 0

    @property
    def window(self) -> int:
        return max(CYCLES * self.cycle, MIN_WINDOW)

    def reaches_back(self, cycles: int) -> Array:
        """(n,): True for the series that were first seen this many cycles ago, or earlier."""
        xp, early = namespace(self.loads), max(len(self.loads) - cycles * self.cycle + 1, 0)
        return xp.any(~xp.isnan(self.loads[:early][:: -(early // MIN_WINDOW | 1)]), axis=0)

    def note(self, loads: Array) -> None:
        self.fresh.append(as_single(loads))

    def commit(self, forecasts: Array) -> None:
        """Take the fresh loads in, with their `forecasts`."""
        xp, most = namespace(self.loads), max(WEEKS * self.week + self.cycle, self.window)
        fresh = sum(map(len, self.fresh))
        self.loads = xp.concatenate(
            [self.loads[max(len(self.loads) + fresh - most, 0) :], *self.fresh]
        )
        self.forecasts = xp.concatenate([self.forecasts, as_single(forecasts)])[-self.window :]
        self.fresh = []

    def keep_out(self, held: Array, steps: int) -> None:
        """Replace the last `steps` but one lot by earlier ones, in the series that are `held` (n,)
        or were missing throughout both. So a long incident or gap never becomes the majority.
        """
        xp = namespace(self.loads)
        held = held | xp.all(xp.isnan(self.loads[-2 * steps :]), axis=0)
        for past in (self.loads, self.forecasts):
            lag = self.week if 0 < self.week <= len(past) - 2 * steps else steps
            if len(past) >= 2 * steps + lag:
                earlier = past[-2 * steps - lag : -steps - lag]
                past[-2 * steps : -steps] = xp.where(held, earlier, past[-2 * steps : -steps])

    def turn(self, steps: int) -> None:
        """Go on this many steps later in the week, and forget nothing."""
        if self.week and steps % self.week:
            xp = namespace(self.loads)
            self.loads, self.forecasts = (
                xp.roll(self.in_weeks(past), -steps, axis=1).reshape(-1, past.shape[1])
                for past in (self.loads[-WEEKS * self.week :], self.forecasts)
            )

    def in_weeks(self, past: Array) -> Array:
        """(weeks, week, n), with nothing observed before the first step."""
        return last_steps(past, len(past) + -len(past) % self.week).reshape(
            -1, self.week, past.shape[1]
        )


def last_steps(past: Array, steps: int) -> Array:
    """The last `steps` rows, with NaN before the first."""
    xp = namespace(past)
    if steps <= len(past):
        return past[len(past) - steps :]
    unknown = xp.full((steps - len(past), past.shape[1]), xp.nan, dtype=past.dtype)
    return xp.concatenate([unknown, past])


def as_single(values: Array) -> Array:
    xp = namespace(values)
    return xp.minimum(xp.maximum(values, -LARGEST), LARGEST).astype(xp.float32)
