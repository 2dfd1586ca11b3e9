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
# Rows are moved within their array in at most this many blocks.
MAX_MOVES = 32
LARGEST = float(np.finfo(np.float32).max)


@dataclass
class Memory:
    """Arrays (steps, n) of float32, oldest first, NaN where missing. Only lags matter."""

    period: tuple[int, ...]
    loads: Array
    forecasts: Array  # of the last `window` steps at most
    fresh: list[Array] = field(default_factory=list)  # loads that are not committed yet
    # The arrays of which those two are the first rows, unless they have been replaced.
    _stores: list[Array] = field(default_factory=lambda: [None, None], init=False)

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

    def reserve(self, steps: int) -> None:
        """Make room for this many more. A wide memory would take a second to copy at each lot."""
        xp, most = namespace(self.loads), max(WEEKS * self.week + self.cycle, self.window)
        for place, (name, limit) in enumerate((("loads", most), ("forecasts", self.window))):
            past, store = getattr(self, name)[-limit:], self._stores[place]
            needed = min(len(past) + steps, limit)
            if store is None or getattr(self, name).base is not store or len(store) < needed:
                store = xp.empty((min(2 * needed + 1, limit), past.shape[1]), past.dtype)
                store[: len(past)] = past
                self._stores[place] = store
                setattr(self, name, store[: len(past)])

    def commit(self, forecasts: Array) -> None:
        """Take the fresh loads in, with their `forecasts`."""
        self.reserve(len(forecasts))
        loads_store, forecasts_store = self._stores
        self.loads = _append(loads_store, len(self.loads), self.fresh)
        self.forecasts = _append(forecasts_store, len(self.forecasts), [as_single(forecasts)])
        self.fresh = []

    def of_series(self, series: Array | slice, fresh_steps: int = 0) -> "Memory":
        """A copy of their loads, with the first few of the fresh ones committed."""
        rows = [part[:, series] for part in (self.loads, *self.fresh)]
        loads = namespace(self.loads).concatenate(rows)[: len(self.loads) + fresh_steps]
        return Memory(self.period, loads, loads[:0])

    def keep_out(self, held: Array, steps: int) -> Array:
        """Replace the last `steps` but one lot by earlier ones, in the series that are `held` (n,)
        or were missing throughout both. So a long incident or gap never becomes the majority.

        Returns those series, as booleans.
        """
        xp = namespace(self.loads)
        held = held | xp.all(xp.isnan(self.loads[-2 * steps :]), axis=0)
        for past in (self.loads, self.forecasts):
            lag = self.week if 0 < self.week <= len(past) - 2 * steps else steps
            if len(past) >= 2 * steps + lag:
                earlier = past[-2 * steps - lag : -steps - lag]
                past[-2 * steps : -steps] = xp.where(held, earlier, past[-2 * steps : -steps])
        return held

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


def _append(store: Array, used: int, fresh: list[Array]) -> Array:
    """Put the `fresh` rows after those `used`, drop the oldest that do not fit, and view them."""
    rows = fresh[0] if len(fresh) == 1 else namespace(store).concatenate([store[:0], *fresh])
    rows = rows[-len(store) :]
    kept = min(used, len(store) - len(rows))
    if dropped := used - kept:
        block = max(dropped, kept // MAX_MOVES)
        for first in range(0, kept, block):
            moved = store[first + dropped : min(first + dropped + block, used)]
            # A GPU's plain copy is undefined where its source and its target overlap.
            store[first : first + len(moved)] = moved.copy() if block > dropped else moved
    store[kept : kept + len(rows)] = rows
    return store[: kept + len(rows)]


def last_steps(past: Array, steps: int) -> Array:
    """The last `steps` rows, with NaN before the first."""
    xp = namespace(past)
    if steps <= len(past):
        return past[len(past) - steps :]
    unknown = xp.full((steps - len(past), past.shape[1]), xp.nan, dtype=past.dtype)
    return xp.concatenate([unknown, past])


def as_single(values: Array) -> Array:
    xp = namespace(values)
    return values.clip(-LARGEST, LARGEST, out=xp.empty_like(values, dtype=xp.float32))
