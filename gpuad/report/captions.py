"""Captions for times and names, and where to put them on an axis."""

from math import ceil

import numpy as np
import pandas as pd

from gpuad.core.text import shortened

TICK_SPACINGS = [
    pd.Timedelta(text)
    for text in ("1s", "10s", "1min", "5min", "15min", "1h", "2h", "3h", "6h", "12h", "1D")
]


def time_ticks(times: pd.Index, steps: range, most: int) -> dict[int, str]:
    """At most `most` of `steps` with their captions, at round local times where there are any."""
    if isinstance(times, pd.DatetimeIndex):
        clock = times[steps.start : steps.stop].tz_localize(None)
        # Finer spacings than this would give too many, and are slow to try.
        finest = (clock[-1] - clock[0]) / (most + 1) if len(steps) > most else pd.Timedelta(0)
        ticks = clock.as_unit("us").asi8
        for spacing in [s for s in TICK_SPACINGS[:-1] if s >= finest] + [TICK_SPACINGS[-1]]:
            floors = ticks - ticks % (spacing // pd.Timedelta(1, "us"))
            starts = np.flatnonzero(np.r_[floors[0] == ticks[0], floors[1:] != floors[:-1]])
            if len(starts) and (len(starts) <= most or spacing == TICK_SPACINGS[-1]):
                starts = starts[:: ceil(len(starts) / most)]
                return {steps[start]: _tick_text(clock[start]) for start in starts}
    return {step: shortened(times[step], 16) for step in steps[:: ceil(len(steps) / most)]}


def flow_ticks(flows: pd.Index, most: int) -> dict[int, str]:
    every = ceil(len(flows) / most)
    return {flow: shortened(flows[flow], 40) for flow in range(0, len(flows), every)}


def _tick_text(time: pd.Timestamp) -> str:
    if time == time.normalize():
        return f"{time:%b} {time.day}"
    return f"{time:%H:%M:%S}".removesuffix(":00")
