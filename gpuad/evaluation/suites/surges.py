"""The `surges` suites: untouched traffic, whose truth is read off the measured flows."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d

from gpuad.datasets.measured import MeasuredBackbone, total_traffic
from gpuad.evaluation.protocols import Figures
from gpuad.evaluation.suites.matching import NAMES_READ, Detector, events_in_steps, naming, spans
from gpuad.evaluation.suites.routing import routing_of

SURGE_SHARE = 0.05
TOP_EVENTS = 5
# The loads come from one fixed routing and perfect counters.
IMPOSSIBLE_CAUSES = ("reroute", "counter")


class Surge(NamedTuple):
    """A flow, and the first and last step of its rise."""

    flow: str
    first: int
    last: int


def score_surges(
    detector: Detector, backbone: MeasuredBackbone, numbers: Iterable[int], routed: bool = True
) -> Figures:
    """Judge the events of these weeks. A `routed` detector sees link loads, never the flows."""
    routing = routing_of(backbone) if routed else None
    weeks, count = backbone.weeks(), Counter[str]()
    for number in numbers:
        flows = weeks[number]
        loads = flows if routing is None else flows @ routing.T
        count.update(_count_week(events_in_steps(detector, loads, routing), flows, backbone.day))
    return {
        "surges": count["surges"],
        "found": count["found"] / count["surges"],
        "prompt": count["prompt"] / count["surges"],
        "pieces": count["pieces"] / max(count["found"], 1),
        "true": count["true"] / max(count["traffic events"], 1),
        "top five": count["large"] / count["top"],
        "a day": count["events"] / count["days"],
        "false causes a week": 7 * count["false causes"] / count["days"],
        "cells named": count["cells named"] / count["cells"],
    }


def find_surges(flows: pd.DataFrame, day: int) -> list[Surge]:
    """Where a flow at least triples, and rises by 5 % of all traffic. Daily habits do not count."""
    phases = np.arange(len(flows)) % day
    by_phase = flows.groupby(phases).median().fillna(0).to_numpy()
    habit = maximum_filter1d(by_phase, 3, axis=0, mode="wrap")[phases]
    usual = np.maximum(_level(flows, day), habit)
    on = flows - usual >= np.maximum(2 * usual, SURGE_SHARE * total_traffic(flows))
    return [Surge(flow, *span) for flow in on for span in spans(on[flow].to_numpy(), day // 24)]


def _count_week(events: pd.DataFrame, flows: pd.DataFrame, day: int) -> dict[str, int]:
    surges, traffic = find_surges(flows, day), events[events["cause"] == "traffic"]
    matches = [naming(traffic, *surge) for surge in surges]
    moved, top = _real_moves(traffic, flows, day), min(TOP_EVENTS, len(surges))
    return {
        "days": 7,
        "cells": flows.size,
        "surges": len(surges),
        "events": len(events),
        "traffic events": len(traffic),
        "false causes": int(events["cause"].isin(IMPOSSIBLE_CAUSES).sum()),
        "found": sum(map(bool, matches)),
        "pieces": sum(map(len, matches)),
        "prompt": sum(
            any(event.start <= surge.first + 1 for event in found)
            for surge, found in zip(surges, matches, strict=True)
        ),
        "true": int((moved >= traffic["size"].abs() / 2).sum()),
        "top": top,
        "large": int((moved[:top] >= SURGE_SHARE * total_traffic(flows)).sum()),
        "cells named": sum(
            (event.end - event.start + 1) * len(event.series[:NAMES_READ])
            for event in traffic.itertuples()
        ),
    }


def _real_moves(events: pd.DataFrame, flows: pd.DataFrame, day: int) -> np.ndarray:
    """How far each event's flows together went from their level, in the event's direction."""
    change, moves = (flows - _level(flows, day)).fillna(0), []
    for event in events.itertuples():
        together = change.iloc[event.start : event.end + 1][list(event.series)].sum(axis=1)
        moves.append((np.sign(event.size) * together).max())
    return np.array(moves)


def _level(flows: pd.DataFrame, day: int) -> pd.DataFrame:
    """Each flow's median over the day before and the day after."""
    return flows.rolling(2 * day + 1, center=True, min_periods=1).median()
