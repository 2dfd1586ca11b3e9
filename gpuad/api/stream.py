"""`gpuad.Stream`."""

import os
import warnings
from dataclasses import asdict, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from gpuad.api.detection import Detection
from gpuad.api.fitting import result_arrays
from gpuad.api.registry import DEFAULT_METHOD, describe_settings, resolve_method
from gpuad.api.topologies import as_topology, decode_topology, encode_topology
from gpuad.backend.arrays import Array, namespace
from gpuad.backend.devices import to_device, to_host, using
from gpuad.backend.threads import serial
from gpuad.core.clock import MAX_GAP_STEPS, Clock
from gpuad.core.containers import Container, as_numbers
from gpuad.core.errors import InputError, Notice, require_count
from gpuad.core.estimate import Method
from gpuad.core.labels import Labels, match_names
from gpuad.core.loop import Run
from gpuad.core.observation import Observation, check_routing, observe, require_finite
from gpuad.core.period import DAY, as_period
from gpuad.core.routing import Routing
from gpuad.core.timegrid import untimed_notices
from gpuad.events.histogram import EDGES, Histogram
from gpuad.io import encoding
from gpuad.io.archive import Archive, write_archive
from gpuad.methods.auto import Auto
from gpuad.methods.online.engine import Engine
from gpuad.methods.online.saving import decode_engine, encode_engine
from gpuad.methods.online.tracker import Tracker

# The score history that sets the threshold fades over this many steps, and is read this often.
HISTORY_STEPS = 10_000
THRESHOLD_EVERY = 16


class Stream:
    """Score rows as they arrive. A step is scored before it is learned from.

    Parameters
    ----------
    routing, topology, period, device, seed
        As in `gpuad.detect`. With no period, timestamped rows give a daily one.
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
        method: str | Method = DEFAULT_METHOD,
        device: str | None = None,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        self._name, self._method = resolve_method(method, settings)
        tracker = self._method.tracker() if isinstance(self._method, Auto) else self._method
        if not isinstance(tracker, Tracker):
            raise InputError(
                f"{self._name} looks ahead, so it cannot stream. Use gpuad.detect, or one of auto, "
                "hankel, grouse, grasta, petrels and ewma."
            )
        tracker.check()
        require_count("seed", seed, least=0)
        self._tracker, self._seed, self._device = tracker, seed, device
        self._period = None if period is None else as_period(period)
        self._given_routing = None if routing is None else _as_table(routing)
        self._topology = as_topology(topology, routing)
        # The first rows settle these.
        self._engine: Engine | None = None
        self._labels: Any = None
        self._named = False
        self._clock = Clock()
        self._history = np.zeros((2, len(EDGES)))  # now, and when last read; cells come last

    def update(self, rows: Any, *, routing: Any = None) -> Detection:
        """Score `rows`, then learn from them. After an error, the stream is as it was.

        Parameters
        ----------
        rows : (n, links), or one row (links,)
            NaN is missing. DataFrames are matched by name, and gaps in their times are missing.
        routing : (links, flows), optional
            The routing from these rows on, as after a link failure.

        Returns
        -------
        A result for these n steps, NaN during the warm-up. Its flags are judged by the history.
        """
        if isinstance(rows, pd.Series):
            rows = rows.to_frame().T
        values = as_numbers(rows, "rows")
        container = Container.of(rows, values)
        values = values[None] if values.ndim == 1 else values
        if values.ndim == 0 or values.size == 0:
            raise InputError(f"rows has shape {values.shape}. It must be (steps, links).")
        engine, labels = self._engine, self._labels
        if engine is None:
            engine, labels = self._first_engine(rows, values)
        named = self._named or (self._engine is None and container.kind == "pandas")
        if container.kind == "pandas" and named:
            values = values[:, match_names(labels.links, rows.columns, "rows")]
        if values.shape[1:] != labels.link_shape:
            raise InputError(
                f"rows has shape {values.shape}, but a step of this stream has {labels.link_shape}."
            )
        times = rows.index if container.kind == "pandas" else None
        for notice in [] if times is None else untimed_notices(times):
            warnings.warn(notice, Notice, stacklevel=2)
        clock, gaps = self._place(times)
        times = pd.RangeIndex(engine.steps, engine.steps + len(values)) if times is None else times
        if self._period is None and engine.memory is None and clock.step:
            daily = DAY.value % clock.step == 0
            engine = replace(engine, period=as_period(DAY.value // clock.step) if daily else ())

        with using(engine.routing.device), serial():
            values = to_device(values, engine.routing.device).reshape(len(values), -1)
            require_finite(values, times, labels.links)
            if routing is not None:
                engine = engine.rerouted(_read_new_routing(routing, engine.routing, labels, named))
            xp = namespace(values)
            observed = ~xp.isnan(values)
            values = xp.where(observed, values, 0)
            engine, estimate = engine.run(values, observed, Run(self._seed), gaps)
            seen = Observation(values, observed, engine.routing, engine.period, labels, container)
            arrays = result_arrays(estimate, seen)
        history = self._remember(arrays["scores"], engine.steps)
        self._engine, self._labels, self._named = engine, labels, named
        self._clock, self._history = clock, history
        info = {
            "method": self._name,
            "settings": describe_settings(self._method),
            "period": list(engine.period),
            **estimate.info,
            "device": engine.routing.device,
            "steps": engine.steps,
            "step_seconds": clock.step / 1e9 if clock.step else None,
        }
        arrays["score_counts"] = history[1]
        return Detection(arrays, info, engine.routing, replace(labels, times=times), container)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole state to one `.npz` file, from which `gpuad.load` resumes."""
        write_archive(path, archive_stream(self))

    def _first_engine(self, rows: Any, values: Array) -> tuple[Engine, Labels]:
        with using(Container.of(rows, values).device):
            blank = namespace(values).zeros((1, *values.shape[1:]))
        if isinstance(rows, pd.DataFrame):
            blank = pd.DataFrame(blank, columns=rows.columns)
        given: dict[str, Any] = {"routing": self._given_routing, "topology": self._topology}
        first = observe(blank, **given, period=1, device=self._device)
        for notice in first.notices if self._topology else ():
            warnings.warn(notice, Notice, stacklevel=3)
        return Engine(self._tracker, first.routing, self._period or (), self._seed), first.labels

    def _place(self, times: pd.Index | None) -> tuple[Clock, list[int] | None]:
        """The clock after these times, and the unobserved steps before each."""
        if not isinstance(times, pd.DatetimeIndex):
            return self._clock, None
        if times.hasnans:
            raise InputError("rows: a row has no time. Fill it in or drop the row.")
        ticks = times.as_unit("ns").asi8
        clock, gaps = self._clock.primed(ticks), []
        for row, tick in enumerate(ticks.tolist()):
            clock, steps = clock.advance(tick)
            if not 0 < steps <= MAX_GAP_STEPS:
                cause = f"{steps:,} steps after" if steps > 0 else "not a step later than"
                raise InputError(f"rows: {times[row]} is {cause} the row before. Drop that row.")
            gaps.append(steps - 1)
        return clock, gaps

    def _remember(self, scores: Array, steps: int) -> np.ndarray:
        news = Histogram.of(to_host(scores))
        faded = self._history[0] * (1 - 1 / HISTORY_STEPS) ** len(scores)
        now = faded + np.append(news.counts, news.cells)
        due = steps // THRESHOLD_EVERY != (steps - len(scores)) // THRESHOLD_EVERY
        return np.stack([now, now if due else self._history[1]])


def _as_table(routing: Any) -> Any:
    """Check the routing at once, and copy it: names stay a DataFrame, the rest becomes sparse."""
    if isinstance(routing, pd.DataFrame):
        check_routing(routing, routing.index, by_name=False)
        return routing.copy()
    links = routing.shape[0] if getattr(routing, "shape", ()) else len(np.atleast_1d(routing))
    return check_routing(routing, pd.RangeIndex(links), by_name=False)[0]


def _read_new_routing(routing: Any, old: Routing, labels: Labels, named: bool) -> Routing:
    if old.direct:
        raise InputError("routing cannot be given to a stream that began without one.")
    matrix, _, flows = check_routing(routing, labels.links, by_name=named)
    if isinstance(routing, pd.DataFrame):
        matrix = matrix[:, match_names(labels.flows, flows, "routing")]
    if matrix.shape[1] != prod(labels.flow_shape):
        raise InputError(f"routing has {matrix.shape[1]} flows, and the stream {old.flows}.")
    return Routing(matrix, old.device)


def archive_stream(stream: Stream) -> Archive:
    """The contents of `Stream.save`'s file."""
    header: dict[str, Any] = {
        "method": stream._name,
        "settings": asdict(stream._method),
        "period": stream._period,
        "seed": stream._seed,
        "named": stream._named,
        "clock": asdict(stream._clock),
    }
    arrays, given = {"history": stream._history}, stream._given_routing
    if stream._engine is not None:
        header["engine"], state = encode_engine(stream._engine)
        header["labels"] = encoding.encode_labels(stream._labels)
        arrays |= state
    elif stream._topology is not None:
        header["topology"] = encode_topology(stream._topology)
    elif given is not None:
        matrix = check_routing(given, pd.RangeIndex(given.shape[0]), by_name=False)[0]
        arrays |= encoding.encode_routing(Routing(matrix))
        if isinstance(given, pd.DataFrame):
            header["names"] = [encoding.encode_index(axis) for axis in given.axes]
    return Archive("stream", header, arrays)


def restore_stream(archive: Archive, device: str = "cpu") -> Stream:
    """The inverse of `Stream.save`."""
    header, arrays = archive.header, archive.arrays
    routing = encoding.decode_routing(arrays).matrix if "routing_shape" in arrays else None
    if routing is not None and "names" in header:
        routing = pd.DataFrame(routing.toarray(), *map(encoding.decode_index, header["names"]))
    stream = Stream(
        routing=routing,
        topology=decode_topology(header["topology"]) if "topology" in header else None,
        period=header["period"],
        method=header["method"],
        seed=header["seed"],
        **header["settings"],
    )
    stream._named, stream._clock = header["named"], Clock(**header["clock"])
    stream._history = arrays["history"]
    if "engine" in header:
        stream._engine = decode_engine(stream._tracker, header["engine"], arrays, device)
        stream._labels = encoding.decode_labels(header["labels"])
    return stream
