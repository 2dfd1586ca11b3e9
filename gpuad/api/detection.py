"""The result that users hold."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, lru_cache
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpuad.backend.arrays import Array
from gpuad.backend.devices import to_host
from gpuad.core.containers import Container
from gpuad.core.errors import InputError
from gpuad.core.labels import Labels
from gpuad.core.routing import Routing
from gpuad.io import encoding
from gpuad.io.archive import Archive, write_archive
from gpuad.scoring.events import Cells, find_events
from gpuad.scoring.flags import Tail, fit_tail
from gpuad.scoring.histogram import Histogram
from gpuad.scoring.runs import prolong

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuad.report.findings import Findings

DEFAULT_FALSE_ALARM_RATE = 1e-4


class Detection:
    """What `gpuad.detect` found. Arrays are of the input's kind, type and device.

    Attributes
    ----------
    info : dict
        `method`, its `settings` as chosen, `period`, `iterations`, `converged`, `device`, `seed`
        and `notices`.
    """

    def __init__(
        self,
        arrays: dict[str, Array],
        info: dict[str, Any],
        routing: Routing,
        labels: Labels,
        container: Container,
    ) -> None:
        self.info = info
        self._arrays = arrays
        self._routing = routing
        self._labels = labels
        self._container = container

    @cached_property
    def scores(self) -> Any:
        """(T, flows), or the input's shape: higher is more anomalous, NaN where unobserved."""
        return self._by_flow(self._arrays["scores"])

    @cached_property
    def step_scores(self) -> Any:
        """(T,): how anomalous each step is as a whole."""
        return self._container.wrap(self._arrays["step_scores"], self._labels.times, None)

    @cached_property
    def anomalies(self) -> Any:
        """Like `scores`: the signed size of each anomaly, in the input's units."""
        return self._by_flow(self._arrays["anomalies"])

    @cached_property
    def expected(self) -> Any:
        """The input's shape and units: normal traffic, with the gaps filled."""
        labels = self._labels
        expected = self._arrays["expected"].reshape(len(labels.times), *labels.link_shape)
        return self._container.wrap(expected, labels.times, labels.links)

    def flags(self, false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE) -> Any:
        """Booleans like `scores`. `false_alarm_rate` is the share of normal cells to flag."""
        return self._by_flow(self._flags(false_alarm_rate))

    def events(self, false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE) -> pd.DataFrame:
        """The flagged cells merged into incidents, worst first.

        Returns
        -------
        DataFrame
            `start`, `end`: the first and the last step. `series`: a list of the flows, strongest
            first. `size`: their signed total at the event's peak, in the input's units. `score`:
            the root sum of squares of its cells'. `links`: the links that show it.
            `alternatives`: flows that the routing cannot tell apart from it.
        """
        return self._events(false_alarm_rate, self._labels)

    def plot(self, false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE) -> "Figure":
        """A heat map of the scores, above the traffic of the three worst events."""
        from gpuad.report.figure import plot_findings  # matplotlib is slow to import.

        return plot_findings(self._findings(false_alarm_rate))

    def report(
        self,
        path: str | os.PathLike[str],
        false_alarm_rate: float = DEFAULT_FALSE_ALARM_RATE,
        *,
        links: Mapping[Any, tuple[Any, Any]] | None = None,
        positions: Mapping[Any, tuple[float, float]] | None = None,
    ) -> None:
        """Write one HTML page, which works offline, about the input, the scores and the events.

        Parameters
        ----------
        links : mapping, optional
            Each link's name to its (source, target). By default the ends are read from names
            such as "A-B" or "A>B".
        positions : mapping, optional
            Each node to its (x, y), such as (longitude, latitude). Unless every node has one,
            the layout is automatic.
        """
        from gpuad.report.page import write_report  # networkx is slow to import.

        write_report(self._findings(false_alarm_rate), path, links, positions)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write everything to one `.npz` file, which `gpuad.load` opens."""
        header = {
            "info": self.info,
            "labels": encoding.encode_labels(self._labels),
            "container": "pandas" if self._container.kind == "pandas" else "array",
        }
        arrays = self._host | encoding.encode_routing(self._routing)
        write_archive(path, Archive("detection", header, arrays))

    def __repr__(self) -> str:
        steps, flows = self._arrays["scores"].shape
        return f"<Detection by {self.info['method']}: {steps} steps of {flows} series>"

    @cached_property
    def _host(self) -> dict[str, np.ndarray]:
        return {name: to_host(array) for name, array in self._arrays.items()}

    @cached_property
    def _tail(self) -> Tail:
        if "score_counts" in self._host:  # A stream's few steps are judged by its history.
            return _tail_of_counts(self._host["score_counts"].tobytes())
        return fit_tail(self._host["scores"])

    def _events(self, false_alarm_rate: float, labels: Labels) -> pd.DataFrame:
        host = self._host
        flags = self._flags(false_alarm_rate)
        flags = prolong(flags, host["scores"], self._threshold(false_alarm_rate))
        cells = Cells(flags, host["scores"], host["anomalies"], ~np.isnan(host["observed"]))
        return find_events(cells, self._routing, labels)

    def _findings(self, false_alarm_rate: float) -> "Findings":
        from gpuad.report.findings import Findings

        labels = self._labels
        if labels.times.has_duplicates:  # A repeated label would not say where an event is.
            labels = replace(labels, times=pd.RangeIndex(len(labels.times)))
        return Findings(
            scores=self._host["scores"],
            observed=self._host["observed"],
            expected=self._host["expected"],
            events=self._events(false_alarm_rate, labels),
            threshold=float(self._threshold(false_alarm_rate)),
            false_alarm_rate=float(false_alarm_rate),
            routing=self._routing,
            labels=labels,
            info=self.info,
        )

    def _threshold(self, false_alarm_rate: float) -> np.float64:
        require_rate(false_alarm_rate)
        # As a NumPy double, a threshold beyond float32's range does not overflow.
        return np.float64(self._tail.threshold(float(false_alarm_rate)))

    def _flags(self, false_alarm_rate: float) -> np.ndarray:
        return self._host["scores"] > self._threshold(false_alarm_rate)

    def _by_flow(self, cells: Array) -> Any:
        labels = self._labels
        cells = cells.reshape(len(labels.times), *labels.flow_shape)
        return self._container.wrap(cells, labels.times, labels.flows)


@lru_cache(maxsize=4)
def _tail_of_counts(packed: bytes) -> Tail:
    counts = np.frombuffer(packed)
    return fit_tail(Histogram(counts[:-1], float(counts[-1])))


def require_rate(false_alarm_rate: float) -> None:
    """Refuse a rate that is not a probability."""
    if not (isinstance(false_alarm_rate, Real) and 0 < false_alarm_rate < 1):
        raise InputError(
            f"false_alarm_rate must lie between 0 and 1, not {false_alarm_rate!r}. It is the "
            "share of normal cells to flag, such as 1e-4."
        )


def restore_detection(archive: Archive) -> Detection:
    """The inverse of `Detection.save`."""
    arrays = {name: a for name, a in archive.arrays.items() if not name.startswith("routing_")}
    return Detection(
        arrays,
        archive.header["info"],
        encoding.decode_routing(archive.arrays),
        encoding.decode_labels(archive.header["labels"]),
        Container(archive.header["container"]),
    )
