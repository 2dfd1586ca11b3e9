"""The `planted` suite: ragged surges of every size and length, on top of real traffic."""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuad.datasets.measured import MeasuredBackbone, total_traffic
from gpuad.evaluation.protocols import Figures
from gpuad.evaluation.suites.matching import Detector, events_in_steps, naming
from gpuad.evaluation.suites.routing import routing_of

SHARES = (0.05, 0.2, 2.0)
HOURS = (0, 0.25, 1, 6, 24)  # 0 is one step
SIZE_TOLERANCE = 0.3


class PlantedSurge(NamedTuple):
    """Extra traffic on one flow."""

    share: float  # of all traffic
    hours: float
    flow: str
    first: int
    last: int
    size: float  # at its peak


def score_planted(
    detector: Detector, backbone: MeasuredBackbone, numbers: Iterable[int], seed: int = 0
) -> Figures:
    """The shares of surges found and found whole, then those found by size and by length."""
    routing, weeks, rng = routing_of(backbone), backbone.weeks(), np.random.default_rng(seed)
    rows = []
    for number in numbers:
        flows, surges = plant_surges(weeks[number], backbone.day, rng)
        events = events_in_steps(detector, flows @ routing.T, routing)
        for surge in surges:
            found = naming(events, surge.flow, surge.first, surge.last)
            whole = any(_is_whole(event, surge) for event in found)
            rows.append((surge.share, surge.hours, bool(found), whole))
    table = pd.DataFrame(rows, columns=["share", "hours", "found", "whole"])
    by_share, by_hours = (table.groupby(key)["found"].mean() for key in ("share", "hours"))
    return {
        "found": table["found"].mean(),
        "whole": table["whole"].mean(),
        **{f"{share:.0%}": found for share, found in by_share.items()},
        **{f"{hours:g} h": found for hours, found in by_hours.items()},
    }


def plant_surges(
    flows: pd.DataFrame, day: int, rng: np.random.Generator
) -> tuple[pd.DataFrame, list[PlantedSurge]]:
    """A copy of the flows with one surge of each size and length, each on a flow of its own."""
    flows, usual, surges = flows.copy(), total_traffic(flows), []
    victims = iter(rng.permutation(flows.columns))
    for share, hours in product(SHARES, HOURS):
        steps, flow = max(1, int(hours * day / 24)), next(victims)
        first = int(rng.integers(len(flows) - steps))
        extra = share * usual * rng.uniform(0.8, 1.2, steps)
        flows.iloc[first : first + steps, flows.columns.get_loc(flow)] += extra
        surges.append(PlantedSurge(share, hours, flow, first, first + steps - 1, extra.max()))
    return flows, surges


def _is_whole(event: Any, surge: PlantedSurge) -> bool:
    """Whether the two share half the steps that either covers, and their sizes agree."""
    both = min(event.end, surge.last) - max(event.start, surge.first) + 1
    either = max(event.end, surge.last) - min(event.start, surge.first) + 1
    return both >= either / 2 and abs(event.size / surge.size - 1) <= SIZE_TOLERANCE
