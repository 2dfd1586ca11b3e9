"""Local times that arrive a few at a time, across the hour that repeats in autumn."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gpuad.io.polls import Polls
from gpuad.io.zones import find_zone, repeated_hours


@dataclass
class WallClocks:
    """Each series is in its second pass through that hour once one of its times goes back."""

    timezone: str
    # For each series and day: its times in the first pass, and whether that is over.
    _passes: dict[Any, tuple[list[pd.Timestamp], bool]] = field(default_factory=dict)

    def place(self, polls: Polls) -> Polls:
        """The polls in the zone."""
        times, is_first = polls.times[polls.at], np.ones(len(polls.at), bool)
        repeated = np.flatnonzero(repeated_hours(polls.times, self.timezone)[polls.at])
        newest_first = np.sum(times[1:] < times[:-1]) > np.sum(times[1:] > times[:-1]) + 1
        for poll in repeated[::-1] if newest_first else repeated:
            is_first[poll] = self._is_first_pass(polls.names[polls.of[poll]], times[poll])
        zone = find_zone(self.timezone)
        at, placed = pd.factorize(times.tz_localize(zone, is_first, nonexistent="shift_forward"))
        return replace(polls, times=placed.rename(polls.times.name), at=at)

    def _is_first_pass(self, name: Any, time: pd.Timestamp) -> bool:
        seen, is_over = self._passes.get((name, time.date()), ([], False))
        # With hourly polls, the time does not go back, but comes again.
        is_over = is_over or seen == [time] or (bool(seen) and time < seen[-1])
        self._passes[name, time.date()] = seen if is_over else [*seen, time], is_over
        return not is_over
