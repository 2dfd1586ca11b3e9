"""The result that users hold."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from math import prod
from typing import TYPE_CHECKING, Any, Generic

import numpy as np
import pandas as pd

from gpuad.api import summaries
from gpuad.api.lives import decode_lives, encode_lives
from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_host
from gpuad.core.containers import Container, Data
from gpuad.core.errors import Notice
from gpuad.core.labels import Labels
from gpuad.core.observation import Observation, shares_unit
from gpuad.core.routing import Routing
from gpuad.events.cells import Cells
from gpuad.events.incidents import Significance
from gpuad.events.judging import Judge
from gpuad.events.lives.life import Life
from gpuad.events.lives.table import describe_life, tabulate
from gpuad.events.rules import DEFAULT_FALSE_ALARM_RATE, DEFAULT_FALSE_ALARMS_PER_WEEK, Rules
from gpuad.storage import encoding
from gpuad.storage.archive import Archive, write_archive

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuad.report.findings import Findings


class Detection(Generic[Data]):
    """What `gpuad.detect` found. Arrays are of the input's kind, type and device.

    Attributes
    ----------
    info : dict
        `method`, its `settings` as chosen, `period`, `unit`, `iterations`, `converged`, `device`,
        `seed` and `notices`.
    """

    def __init__(
        self,
        arrays: dict[str, Array] | Callable[[], dict[str, Array]],
        info: dict[str, Any],
        routing: Routing,
        labels: Labels,
        container: Container,
        lives: list[Life] | None = None,
    ) -> None:
        self.info = info
        self._lives = lives  # of a stream: the incidents that were open at any of these steps
        self._given = arrays
        self._routing = routing
        self._labels = labels
        self._container = container

    @cached_property
    def scores(self) -> Data:
        """(T, flows), or the input's shape: higher is more anomalous, NaN where unobserved."""
        return self._by_flow(self._arrays["scores"])

    @cached_property
    def step_scores(self) -> "Data | pd.Series":
        """(T,): how anomalous each step is as a whole."""
        return self._container.wrap(self._arrays["step_scores"], self._labels.times, None)

    @cached_property
    def anomalies(self) -> Data:
        """Like `scores`: the signed size of each anomaly, in the input's units."""
        return self._by_flow(self._arrays["anomalies"])

    @cached_property
    def expected(self) -> Data:
        """The input's shape and units: normal traffic, with the gaps filled."""
        labels = self._labels
        expected = self._arrays["expected"].reshape(len(labels.times), *labels.link_shape)
        return self._container.wrap(expected, labels.times, labels.links)

    def flags(self, false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE) -> Data:
        """Booleans like `scores`. `false_alarm_rate` is the share of normal cells to flag.

        Each series is judged against its own scores, so all get about that share.
        """
        return self._by_flow(self._judge.flags(false_alarm_rate))

    def events(
        self,
        false_alarm_rate: float | None = None,
        *,
        false_alarms_per_week: float | None = None,
        min_size: float | None = None,
        direction: str | None = None,
        ignore: Iterable[tuple[Any, Any]] | None = None,
    ) -> pd.DataFrame:
        """The incidents that are rare for their own series or large for the network, worst first.

        Parameters
        ----------
        false_alarm_rate : float, optional
            Instead of a budget: merge the cells that `flags` marks at this rate.
        false_alarms_per_week : float, optional
            The budget for the whole network, by default 0.5. Without timestamps, a week is seven
            cycles, or the whole record if it has none. It counts as 168 steps at least.
        min_size : float, optional
            Leave out smaller rises and falls, in the input's units.
        direction : {"up", "down", "both"}, optional
        ignore : list of (start, end), optional
            Times, or step numbers, between which nothing is reported. Both ends are included.

        Returns
        -------
        DataFrame
            `start`, `end`: the first and the last step. `series`: a list of the flows, strongest
            first. `size`: their signed total at the event's peak, in the input's units. `score`:
            what the list is sorted by. `links`: the links that show it. `alternatives`: flows
            that the routing cannot tell apart from it. `usual`: what the flows were expected
            to carry at the peak, which is an estimate for hidden flows. `cause`: "traffic",
            "link-down", "reroute", "outage", "counter" or "no-data"; but for the first, `links`
            starts with those at fault. `other_cause`: one that fits as well, or "". `summary`:
            the event in a sentence. See docs/causes.md. A stream's events also have an `id`, and
            a `status`: "open", "closed" or "new-normal". With a rate, or a budget other than the
            stream's, they are sought anew in these steps alone, and have neither.
        """
        rules = Rules(false_alarm_rate, false_alarms_per_week, min_size, direction, ignore)
        if self._follows_lives(rules):
            return self._list_lives(rules)
        events = self._judge.events(rules, self._labels)
        if events.empty and self._judge.history is None and self._judge.shortage:
            warnings.warn(self._judge.shortage, Notice, stacklevel=2)
        return events

    def plot(self, false_alarm_rate: float | None = None, **rules: Any) -> "Figure":
        """A heat map of the scores, above the traffic of the three worst `events(**rules)`."""
        from gpuad.report.figure import plot_findings  # matplotlib is slow to import.

        return plot_findings(self._findings(Rules(false_alarm_rate, **rules)))

    def report(
        self,
        path: str | os.PathLike[str],
        false_alarm_rate: float | None = None,
        *,
        links: Mapping[Any, tuple[Any, Any]] | None = None,
        positions: Mapping[Any, tuple[float, float]] | None = None,
        **rules: Any,
    ) -> None:
        """Write one HTML page, which works offline, about the input, the scores and the events.

        Parameters
        ----------
        links : mapping, optional
            Each link's name to its (source, target). By default the ends come from `detect`'s
            topology, or from names such as "A-B" or "A>B".
        positions : mapping, optional
            Each node to its (x, y), such as (longitude, latitude). Unless every node has one,
            the layout is automatic.
        false_alarm_rate, **rules
            As in `events`.
        """
        from gpuad.report.page import write_report  # Jinja is slow to import.

        if links is None and (drawing := self.info.get("topology")):
            pairs = zip(self._labels.links, drawing["ends"], strict=True)
            links = {name: ends for name, ends in pairs if ends} or None
            positions = positions or drawing["positions"]
        write_report(self._findings(Rules(false_alarm_rate, **rules)), path, links, positions)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one `.npz` file, which `gpuad.load` opens."""
        header: dict[str, Any] = {
            "info": self.info,
            "labels": encoding.encode_labels(self._labels),
            "container": "pandas" if self._container.kind == "pandas" else "array",
        }
        if self._lives is not None:
            header["lives"] = encode_lives(self._lives)
        arrays = self._host | encoding.encode_routing(self._routing)
        write_archive(path, Archive("detection", header, arrays))

    def __repr__(self) -> str:
        return summaries.as_text(*self._summary())

    def _repr_html_(self) -> str:
        return summaries.as_html(*self._summary())

    def _summary(self) -> tuple[str, list[str]]:
        steps, flows = self._arrays["scores"].shape
        with warnings.catch_warnings(action="ignore", category=Notice):
            events = self.events()
        shortage = self._judge.shortage if self._lives is None else None
        title = f"Detection by {self.info['method']}: {steps} steps of {flows} series"
        return title, summaries.first_events(events, shortage)

    def _shaped_as(self, seen: Observation) -> "Detection":
        """The same in the shape and the kind of container of this input."""
        shape = seen.labels.link_shape
        flows = shape if self._routing.direct else self._labels.flow_shape
        if prod(shape) != self._routing.links:
            return self
        labels = replace(self._labels, link_shape=shape, flow_shape=flows)
        return Detection(
            self._arrays, self.info, self._routing, labels, seen.container, self._lives
        )

    def _follows_lives(self, rules: Rules) -> bool:
        """Whether the stream's own incidents answer, which were found within its own budget."""
        budgets = None, self.info.get("false_alarms_per_week")
        if self.info["method"] == "auto":
            budgets = None, budgets[1] or DEFAULT_FALSE_ALARMS_PER_WEEK
        asked = rules.false_alarm_rate is None and rules.false_alarms_per_week in budgets
        return self._lives is not None and asked

    def _list_lives(self, rules: Rules) -> pd.DataFrame:
        lives, routed = self._lives or [], not self._routing.direct
        if rules.ignore:
            lives = [life for life in lives if not rules.covers(life.start, life.end)]
        rows = [describe_life(life, self._labels, routed, self.info.get("unit")) for life in lives]
        return rules.keep(tabulate(rows, self._labels.times))

    @property
    def _arrays(self) -> dict[str, Array]:
        """A stream's are put together when they are first read, as its events need none."""
        if callable(self._given):
            self._given = self._given()
        return self._given

    @cached_property
    def _host(self) -> dict[str, np.ndarray]:
        return {name: to_host(array) for name, array in self._arrays.items()}

    @cached_property
    def _judge(self) -> Judge:
        host, routing, labels = self._host, self._routing, self._labels
        step = self.info.get("step_seconds")
        if step is None and isinstance(labels.times, pd.DatetimeIndex) and len(labels.times) > 1:
            step = np.median((labels.times[1:] - labels.times[:-1]).total_seconds())
        cells = Cells(
            scores=host["scores"],
            anomalies=host["anomalies"],
            observed=host["observed"],
            expected=host["expected"],
            routing=routing.on_host,
            labels=labels,
            cycle=next(iter(self.info.get("period", ())), 0),
            shares_unit=shares_unit(routing, labels, self.info.get("unit")),
            step_seconds=step,
            unit=self.info.get("unit"),
            faults=host.get("faults"),
        )
        given = None
        if "significance" in host:
            given = Significance(host["significance"], host["crowd_significance"])
        return Judge(cells, given, host.get("score_counts"), self.info.get("routing_fits", True))

    def _findings(self, rules: Rules) -> "Findings":
        from gpuad.report.findings import Findings

        labels, judge = self._labels, self._judge
        if labels.times.has_duplicates:  # A repeated label would not say where an event is.
            labels = replace(labels, times=pd.RangeIndex(len(labels.times)))
        rate = judge.rate_of(rules)
        if self._follows_lives(rules) and labels is self._labels:
            rate, events = None, _within(self._list_lives(rules), labels.times)
        else:
            events = judge.events(rules, labels)
        heights = judge.heights(rate or DEFAULT_FALSE_ALARM_RATE)
        return Findings(
            scores=np.where(np.isnan(heights), judge.cells.scores, heights),
            observed=self._host["observed"],
            expected=self._host["expected"],
            events=events,
            threshold=float(judge.threshold(rate or DEFAULT_FALSE_ALARM_RATE)),
            terms=rules.describe(rate),
            shortage=judge.shortage,
            faults=judge.cells.faults,
            routing=self._routing,
            labels=labels,
            info=self.info,
        )

    def _by_flow(self, cells: Array) -> Any:
        labels = self._labels
        cells = cells.reshape(len(labels.times), *labels.flow_shape)
        return self._container.wrap(cells, labels.times, labels.flows)


def _within(events: pd.DataFrame, times: pd.Index) -> pd.DataFrame:
    """A stream's events at the nearest of these `times`, as one may have begun before them."""
    known = times.dropna().sort_values()
    for edge in ("start", "end") if len(events) else ():
        events[edge] = known[known.searchsorted(events[edge]).clip(max=len(known) - 1)]
    return events


def restore_detection(archive: Archive) -> Detection:
    """The inverse of `Detection.save`."""
    arrays = {name: a for name, a in archive.arrays.items() if not name.startswith("routing_")}
    return Detection(
        arrays,
        archive.header["info"],
        encoding.decode_routing(archive.arrays),
        encoding.decode_labels(archive.header["labels"]),
        Container(archive.header["container"]),
        decode_lives(archive.header["lives"]) if "lives" in archive.header else None,
    )
