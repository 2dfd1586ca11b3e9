"""Matching a detector's events to the truth."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

# (loads, routing or None) -> events, worst first
Detector = Callable[[pd.DataFrame, pd.DataFrame | None], pd.DataFrame]

NAMES_READ = 3


def events_in_steps(
    detector: Detector, loads: pd.DataFrame, routing: pd.DataFrame | None
) -> pd.DataFrame:
    """The detector's events, with times as step numbers. One with no cause blames traffic."""
    events = detector(loads, routing)
    start, end = (loads.index.searchsorted(pd.DatetimeIndex(events[e])) for e in ("start", "end"))
    return events.assign(start=start, end=end, cause=events.get("cause", "traffic"))


def naming(events: pd.DataFrame, flow: str, first: int, last: int) -> list[Any]:
    """The traffic events within a step of that span that name the flow.

    It must be among an event's first three series, or among its alternatives.
    """
    near = (events["start"] <= last + 1) & (events["end"] >= first - 1)
    return [
        event
        for event in events[near & (events["cause"] == "traffic")].itertuples()
        if flow in [*event.series[:NAMES_READ], *event.alternatives]
    ]


def spans(on: np.ndarray, gap: int) -> list[tuple[int, int]]:
    """The first and last index of each run of True, joining indices at most `gap` apart.

    >>> spans(np.array([1, 1, 0, 1, 0, 0, 1], dtype=bool), gap=2)
    [(0, 3), (6, 6)]
    """
    steps = np.flatnonzero(on)
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > gap) + 1)
    return [(int(run[0]), int(run[-1])) for run in runs if len(run)]
