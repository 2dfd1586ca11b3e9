"""From the rows of a stream to the steps of its engine, and back."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import pandas as pd

from gpuad.backend.arrays import Array, namespace
from gpuad.core.errors import listing
from gpuad.core.estimate import Estimate
from gpuad.core.labels import Labels
from gpuad.core.loop import Run
from gpuad.core.routing import Routing
from gpuad.core.timeline import Place, Timeline
from gpuad.events.lives.ledger import Ledger

# Of a longer gap, the rest only moves the time of day.
MAX_EMPTY_STEPS = 288
MAX_GAPS_IN_A_ROW = 6


class Engine(Protocol):
    """What runs a stream's steps. Loads are (T, links) of float64, NaN where missing."""

    ledger: Ledger

    @property
    def routing(self) -> Routing: ...
    @property
    def warming(self) -> bool: ...
    def run(self, loads: Array, times: Sequence[Any], run: Run) -> Estimate: ...
    def study(self, loads: Array, times: Sequence[Any]) -> None: ...
    def refit(self, turn: int) -> None: ...
    def reroute(self, routing: Routing, labels: Labels) -> None: ...
    def widen(self, routing: Routing, labels: Labels) -> None: ...


class Arrival(NamedTuple):
    """Rows that are ready for the engine."""

    loads: Array
    times: pd.Index
    old: int  # the first so many came in earlier calls
    timeline: Timeline | None  # after them
    places: list[Place]
    waits: bool = False  # whether they are still too few to give the step


def feed(
    engine: Engine,
    loads: Array,
    times: Sequence[Any],
    places: Sequence[Place],
    step: int,
    judge: bool,
) -> Iterator[tuple[slice, Estimate]]:
    """Run the rows and their gaps, and yield each stretch of rows with its result, if `judge`."""
    xp, first = namespace(loads), 0

    def run(rows: Array, labels: Sequence[Any]) -> Any:
        return engine.run(rows, labels, Run()) if judge else engine.study(rows, labels)

    for place in [*places, Place(len(loads))]:
        if first < place.row:
            rows = slice(first, place.row)
            yield rows, run(loads[rows], times[rows])
        first, empty = place.row + place.dropped, min(place.gap, MAX_EMPTY_STEPS)
        if empty:
            before = [*range(place.gap, place.gap - empty + 1, -1), 1]
            labels = [times[place.row] - pd.Timedelta(back * step) for back in before]
            run(xp.full((empty, loads.shape[1]), xp.nan), labels)
        if turn := place.turn + place.gap - empty:
            engine.refit(turn)


def join(parts: Sequence[tuple[slice, Estimate]], loads: Array, flows: int, old: int) -> Estimate:
    """One result for the rows of `loads` after the `old` ones. Rows in no part get NaN."""
    if len(parts) == 1 and parts[0][0] == slice(0, len(loads)) and not old:
        return parts[0][1]
    xp, steps = namespace(loads), len(loads)
    unknown = xp.full((steps, flows), xp.nan)
    arrays = {"scores": unknown, "anomalies": unknown.copy(), "expected": loads * xp.nan}
    if any(part.significance is not None for _, part in parts):
        arrays |= {"significance": unknown.copy(), "crowd_significance": xp.zeros(steps)}
        arrays["step_scores"] = xp.full(steps, xp.nan)
        arrays["faults"] = xp.zeros(loads.shape, dtype=xp.int8)
    warm_up = parts[0][0].start if parts else steps
    for rows, part in parts:
        for name, array in arrays.items():
            array[rows] = getattr(part, name)
        warm_up = rows.start + part.info["warm_up"] if part.info["warm_up"] else warm_up
    info = {"iterations": steps - old, "converged": True, "warm_up": max(warm_up - old, 0)}
    return Estimate(**{name: array[old:] for name, array in arrays.items()}, info=info)


def describe_arrival(arrival: Arrival) -> list[str]:
    """Notices, if rows were dropped or keep coming late."""
    notices, timeline = [], arrival.timeline
    if dropped := [str(arrival.times[place.row]) for place in arrival.places if place.dropped]:
        notices.append(
            f"Rows at {listing(dropped)} are dropped, since their times are far from the others'. "
            "If later rows go on from such a time, the stream follows them."
        )
    if timeline and timeline.gaps >= MAX_GAPS_IN_A_ROW:
        notices.append(
            f"The rows keep coming further apart than the stream's step of {timeline.step / 1e9:g} "
            "s, and the steps between count as missing. Start a stream or a model at their step."
        )
    return notices
