"""`gpuad.Stream`."""

import os
import warnings
from dataclasses import replace
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuad.api.columns import as_table, match_columns, read_new_routing
from gpuad.api.detection import Detection
from gpuad.api.feed import Arrival, Engine, describe_arrival, feed, join
from gpuad.api.fitting import result_arrays
from gpuad.api.registry import DEFAULT_METHOD, describe_settings, resolve_method
from gpuad.api.topologies import as_topology
from gpuad.api.tracked import Tracked
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import device_of, to_device, to_host, using
from gpuad.core.containers import Container, Data, as_numbers, as_pandas
from gpuad.core.errors import InputError, Notice, require_count
from gpuad.core.estimate import Estimate, Method
from gpuad.core.labels import Labels
from gpuad.core.linkgraph import LinkGraph
from gpuad.core.observation import Observation, observe, require_finite, require_unit, shares_unit
from gpuad.core.period import DAY, as_period
from gpuad.core.routing import Routing
from gpuad.core.timegrid import untimed_notices
from gpuad.core.timeline import Timeline, require_rising
from gpuad.events.cells import steps_in_a_week
from gpuad.events.history import History
from gpuad.events.lives.ledger import Ledger
from gpuad.events.rules import DEFAULT_FALSE_ALARM_RATE, Rules
from gpuad.events.runs import MAX_GAP
from gpuad.methods.auto import Auto
from gpuad.methods.auto.causal import engine as causal
from gpuad.methods.online import engine as online
from gpuad.methods.online.tracker import Tracker
from gpuad.storage.archive import write_archive

# The step is estimated from this many rows, which are part of the warm-up.
FIRST_ROWS = 24
# A threshold of the flags is worked out anew this often.
THRESHOLD_EVERY = 16


class Wiring(NamedTuple):
    """A stream's links and flows."""

    routing: Routing
    labels: Labels
    graph: LinkGraph | None


class Stream:
    """Score rows as they arrive. A step is scored before it is learned from.

    Parameters
    ----------
    routing, topology, period, unit, device, seed
        As in `gpuad.detect`. With no period, timestamped rows give a daily one.
    false_alarms_per_week : float, optional
        The budget within which incidents open, for the whole network: 0.5 for "auto". The other
        methods flag 1e-4 of the cells by default.
    method : str or settings object
        "auto", "hankel", "grouse", "grasta", "petrels" or "ewma". `**settings` are passed on.

    Examples
    --------
    >>> rows = np.random.default_rng(0).normal(100, 1, (60, 3))
    >>> stream = Stream()
    >>> bool(np.isnan(stream.update(rows[:24]).scores).all())  # the warm-up
    True
    >>> _ = stream.update(rows[24:])
    >>> stream.update([100.0, 130.0, 100.0]).events()[["start", "series"]].to_numpy().tolist()
    [[60, [1]]]
    """

    def __init__(
        self,
        *,
        routing: Any = None,
        topology: Any = None,
        period: int | tuple[int, ...] | None = None,
        unit: str | None = None,
        false_alarms_per_week: float | None = None,
        method: str | Method = DEFAULT_METHOD,
        device: str | None = None,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        self._name, self._method = resolve_method(method, settings)
        if not isinstance(self._method, Auto | Tracker):
            raise InputError(
                f"{self._name} looks ahead, so it cannot stream. Use gpuad.detect, or one of auto, "
                "hankel, grouse, grasta, petrels and ewma."
            )
        self._streamer: Auto | Tracker = self._method
        (self._method.check_causal if isinstance(self._method, Auto) else self._method.check)()
        require_count("seed", seed, least=0)
        require_unit(unit)
        self._rules = Rules(false_alarms_per_week=false_alarms_per_week)
        self._settings, self._seed, self._device = describe_settings(self._method), seed, device
        self._period, self._unit = None if period is None else as_period(period), unit
        self._given_routing = None if routing is None else as_table(routing)
        self._topology = as_topology(topology, routing)
        # The first rows settle these.
        self._routing: Any = None
        self._labels: Any = None
        self._graph: LinkGraph | None = None
        self._named = False
        # Timestamped rows wait in `_first_rows` until they give the step, and so the period.
        self._first_rows: pd.DataFrame | None = None
        self._timeline: Timeline | None = None
        self._engine: Engine | None = None
        self._cycles: tuple[int, ...] = self._period or ()
        self._steps = 0
        self._history = History()
        self._counts = self._history.counts  # when the threshold was last worked out
        self._uncounted: list[tuple[Array, Array, Routing]] = []

    def update(self, rows: Data, *, routing: Any = None) -> Detection[Data]:
        """Score `rows`, then learn from them. After an `InputError`, the stream is as it was.

        Parameters
        ----------
        rows : (n, links), or one row (links,)
            NaN is missing. DataFrames are matched by name: an absent column is missing, and a new
            one is a new series unless there is a routing. Gaps in their times are missing. A
            pandas Series indexed by time is one series over time, and any other is one row.
        routing : (links, flows), optional
            The routing from these rows on.

        Returns
        -------
        A result for these n steps, NaN during the warm-up. Its `events()` are the incidents that
        were open at any of them, each with its `id` and its `status`.
        """
        seen, estimate = self._take(
            as_pandas(rows, "rows"), as_pandas(routing, "routing"), judge=True
        )
        counts = self._note_scores(seen, estimate)
        info = {
            "method": self._name,
            "settings": dict(self._settings),
            "period": list(self._cycles),
            "unit": self._unit,
            **estimate.info,
            "device": seen.device,
            "steps": self._steps,
            "step_seconds": self._step_seconds,
            "false_alarms_per_week": self._rules.false_alarms_per_week,
            "notices": [*seen.notices, *estimate.notices],
        }
        lives = self._engine.ledger.report() if self._engine else []
        arrays = partial(_result_arrays, estimate, seen, counts)
        return Detection(arrays, info, seen.routing, seen.labels, seen.container, lives)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one `.npz` file, from which `gpuad.load` resumes."""
        from gpuad.api.stream_files import archive_stream  # It needs this class.

        write_archive(path, archive_stream(self))

    @property
    def _step_seconds(self) -> float | None:
        return self._timeline.step / 1e9 if self._timeline else None

    def _describe(self) -> dict[str, Any]:
        """What it was made with, but for its network."""
        made = {"method": self._name, "settings": self._settings, "period": self._period}
        budget = self._rules.false_alarms_per_week
        return made | {"unit": self._unit, "false_alarms_per_week": budget}

    def _note_scores(self, seen: Observation, estimate: Estimate) -> np.ndarray:
        """The counts of the scores so far, from which flags take their threshold."""
        self._uncounted.append((estimate.scores, seen.observed, seen.routing))
        if self._steps % THRESHOLD_EVERY < seen.steps:
            self._counts = self._count_scores()
        return self._counts

    def _count_scores(self) -> np.ndarray:
        for routing, lot in groupby(self._uncounted, key=lambda each: each[2]):
            with using(routing.device):
                scores, observed, _ = zip(*lot, strict=True)
                xp = namespace(scores[0])
                cells, seen = (
                    p[0] if len(p) == 1 else xp.concatenate(p) for p in (scores, observed)
                )
                if not seen.all():
                    cells = xp.where(routing.visible(seen), cells, xp.nan)
                self._history.add(to_host(cells))
        self._uncounted = []
        return self._history.counts

    def _take(self, rows: Any, routing: Any, judge: bool) -> tuple[Observation, Estimate]:
        """Check the rows, and only then change the stream by them."""
        values, container, times, (operator, labels, graph) = self._read(rows)
        named = self._named or (self._labels is None and container.kind == "pandas")
        if routing is not None:
            new = read_new_routing(routing, operator, labels, named)
            if (new.matrix != operator.matrix).nnz:
                operator, graph = new, None
        notices = untimed_notices(times)
        with using(operator.device):
            stays = device_of(values) == operator.device  # The caller may fill that array again.
            values = to_device(values, operator.device).astype(values.dtype, "C", copy=stays)
            values = values.reshape(len(values), -1)
            observed = namespace(values).isfinite(values)
            if not observed.all():
                require_finite(values, times, labels.links)
            arrival = self._place(values.astype(np.float64, copy=False), times)

            self._named, self._graph, self._timeline = named, graph, arrival.timeline
            self._rewire(operator, labels)
            estimate = self._run(arrival, judge)
        for notice in (notices := notices + describe_arrival(arrival)):
            warnings.warn(notice, Notice, stacklevel=3)
        seen = Observation(
            values, observed, self._routing, (), labels.at(times), container, tuple(notices)
        )
        return seen, estimate

    def _read(self, rows: Any) -> tuple[Array, Container, pd.Index, Wiring]:
        """The values by the stream's links, their kind and times, and the network with them."""
        alone = isinstance(rows, pd.Series) and isinstance(rows.index, pd.DatetimeIndex)
        if isinstance(rows, pd.Series):
            rows = rows.to_frame() if alone else rows.to_frame().T
        values = as_numbers(rows, "rows")
        container = Container.of(rows, values)
        single = self._labels is not None and self._labels.link_shape == ()
        values = values[None] if values.ndim == 1 and not single else values
        if values.ndim == 0 or values.size == 0:
            raise InputError(f"rows has shape {values.shape}. It must be (steps, links).")
        routing, labels, graph = self._routing, self._labels, self._graph
        if labels is None:
            routing, labels, graph = self._first_wiring(rows, values)
            labels = (
                replace(labels, link_shape=(), flow_shape=())
                if alone and routing.direct
                else labels
            )
        if container.kind == "pandas" and (self._named or self._labels is None):
            values, labels = match_columns(values, rows.columns, labels, routing.direct)
            if values.shape[1] > routing.links:
                routing = Routing.identity(len(labels.links), np.float64, routing.device)
        if values.shape[1:] != labels.link_shape and (labels.link_shape or values[0].size > 1):
            raise InputError(
                f"rows has shape {values.shape}, but a step of this stream has {labels.link_shape}."
            )
        first = self._steps
        times = (
            rows.index if container.kind == "pandas" else pd.RangeIndex(first, first + len(values))
        )
        return values, container, times, Wiring(routing, labels, graph)

    def _first_wiring(self, rows: Any, values: Array) -> Wiring:
        with using(Container.of(rows, values).device):
            blank = namespace(values).zeros((1, *values.shape[1:]))
        if isinstance(rows, pd.DataFrame):
            columns, given = rows.columns, self._given_routing
            if isinstance(given, pd.DataFrame) and columns.isin(given.index).all():
                columns = columns.append(given.index.difference(columns, sort=False))
            blank = pd.DataFrame(np.zeros((1, len(columns))), columns=columns)
        network: dict[str, Any] = {"routing": self._given_routing, "topology": self._topology}
        first = observe(blank, **network, period=1, device=self._device)
        for notice in first.notices if self._topology else ():
            warnings.warn(notice, Notice, stacklevel=5)
        if self._unit is None and isinstance(getattr(rows, "attrs", {}).get("unit"), str):
            self._unit = rows.attrs["unit"]
        return Wiring(first.routing, first.labels, first.topology)

    def _place(self, loads: Array, times: pd.Index) -> Arrival:
        """With any rows that were waiting, and where they all stand."""
        timeline, first, timed = (
            self._timeline,
            self._first_rows,
            isinstance(times, pd.DatetimeIndex),
        )
        if first is not None:
            waiting = first.reindex(columns=range(loads.shape[1])).to_numpy()
            loads = namespace(loads).concatenate([to_device(waiting, device_of(loads)), loads])
            times = first.index.append(_in_zone(times, first.index.tz) if timed else times)
        old = 0 if first is None else len(first)
        if not timed:
            return Arrival(loads, times, old, timeline, [])
        if timeline is None:
            needed = 2 if self._engine else min(self._streamer.warm_up or FIRST_ROWS, FIRST_ROWS)
            if len(known := times.dropna().unique()) < needed:
                require_rising(times, old)
                return Arrival(loads, times, old, None, [], waits=self._engine is None)
            timeline = Timeline.of(known if self._engine else known[:needed])
        return Arrival(loads, times, old, *timeline.place(times, old))

    def _rewire(self, routing: Routing, labels: Labels) -> None:
        if self._engine is not None and routing is not self._routing:
            wider = routing.links > self._routing.links
            (self._engine.widen if wider else self._engine.reroute)(routing, labels)
        self._routing, self._labels = routing, labels

    def _run(self, arrival: Arrival, judge: bool) -> Estimate:
        loads, times, old, timeline, places, waits = arrival
        self._steps += len(loads) - old + sum(place.gap - place.dropped for place in places)
        parts = []
        self._first_rows = pd.DataFrame(to_host(loads), times) if waits else None
        if not waits:
            self._engine = self._engine or self._first_engine()
            step = timeline.step if timeline else 0
            labels = (
                [times.array[0] if timeline else times[0]] if len(times) == 1 else times
            )  # A list is sliced much sooner.
            parts = list(feed(self._engine, loads, labels, places, step, judge))
            self._routing = self._engine.routing
        return join(parts if judge else [], loads, self._routing.flows, old)

    def _first_engine(self) -> Engine:
        routing, labels, method = self._routing, self._labels, self._streamer
        if self._period is None and self._timeline and DAY.value % self._timeline.step == 0:
            self._cycles = as_period(DAY.value // self._timeline.step)
        cycle, rules = next(iter(self._cycles), 0), self._rules
        if isinstance(method, Auto):
            shared = shares_unit(routing, labels, self._unit)
            site = causal.Site(
                routing, labels, self._cycles, self._step_seconds, shared, self._graph
            )
            return causal.Engine.begin(site, method.warm_up, method.patience, rules.budget)
        rate = DEFAULT_FALSE_ALARM_RATE
        if rules.false_alarms_per_week:
            week = steps_in_a_week(self._step_seconds, cycle, 0)
            rate = min(rules.budget / (week * routing.flows), 0.5)
        engine = online.Engine(method, routing, self._cycles, self._seed)
        return Tracked(engine, Ledger(routing, labels, MAX_GAP + 1), rate)


def _in_zone(times: pd.DatetimeIndex, zone: Any) -> pd.DatetimeIndex:
    """Times with no zone count as UTC."""
    return (times if times.tz else times.tz_localize("UTC")).tz_convert(zone)


def _result_arrays(estimate: Estimate, seen: Observation, counts: np.ndarray) -> dict[str, Array]:
    with using(seen.device):
        arrays = result_arrays(estimate, seen)
        if seen.values.dtype == np.float32:
            arrays = {name: _as_single(array) for name, array in arrays.items()}
    return arrays | {"score_counts": counts}


def _as_single(array: Array) -> Array:
    return array.astype(np.float32) if array.dtype == np.float64 else array
