"""A page for Prometheus to scrape: the last step, the open incidents, and the watcher's health."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuad.api.detection import Detection
from gpuad.core.errors import InputError, import_extra
from gpuad.core.statistics import BAND_DEVIATIONS
from gpuad.core.text import shortened
from gpuad.events.causes import Cause
from gpuad.live.sinks.alertmanager import join_names

if TYPE_CHECKING:
    from gpuad.live.watcher import Watcher

DEFAULT_SERIES = 1000
MAX_INCIDENTS = 100
# The band follows the mean absolute error over about so many steps.
BAND_STEPS = 100
DEVIATIONS_A_MEAN_ERROR = 1.25
_OF_A_SERIES = {
    "observed": "The value at the last step.",
    "expected": "What was expected at the last step.",
    "expected_lower": "The lower edge of the usual band around the expected value.",
    "expected_upper": "The upper edge of the usual band around the expected value.",
    "score": "How anomalous each flow or series was at the last step.",
}


class Metrics:
    """Shows `most` series: those with open incidents, and then the largest."""

    def __init__(self, address: str, most: int, watcher: "Watcher") -> None:
        client = import_extra("prometheus_client", "live")
        self._core = import_extra("prometheus_client.core", "live")
        self._watcher, self._most = watcher, most
        self.source_failures: Callable[[], int] = lambda: 0
        self._errors, self._counts, self._levels = np.zeros(0), np.zeros(0), np.zeros(0)
        self._series: dict[str, tuple[Sequence[Any], np.ndarray, np.ndarray]] = {}
        self._omitted = 0
        host, _, port = address.rpartition(":")
        registry = client.CollectorRegistry()
        registry.register(self)
        try:
            self._server, _ = client.start_http_server(
                int(port), host.strip("[]") or "127.0.0.1", registry
            )
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"--metrics {address}: {error}. Give a free PORT, or HOST:PORT."
            ) from error

    def close(self) -> None:
        self._server.shutdown()
        self._server.server_close()

    def observe(self, result: Detection, is_latest: bool) -> None:
        """Learn the band from a step, and show that step if it `is_latest`."""
        observed, expected, scores = (
            result._host[name][-1] for name in ("observed", "expected", "scores")
        )
        grown = (0, len(observed) - len(self._errors))
        self._errors, self._counts, self._levels = (
            np.pad(a, grown) for a in (self._errors, self._counts, self._levels)
        )
        errors = np.abs(observed - expected)
        known = np.isfinite(errors)
        self._counts += known
        # An incident must not widen its own band.
        is_young = (self._counts < 5) | (self._errors == 0)
        errors = np.where(is_young, errors, np.minimum(errors, BAND_DEVIATIONS * self._errors))
        weights = known / np.clip(self._counts, 1, BAND_STEPS)
        self._errors += weights * (np.nan_to_num(errors) - self._errors)
        self._levels += weights * (np.abs(np.nan_to_num(expected)) - self._levels)
        if is_latest:
            self._show(result, observed, expected, scores)

    def collect(self) -> Iterator[Any]:
        watcher = self._watcher
        series = self._series  # The next step may replace it meanwhile.
        for name, meaning in _OF_A_SERIES.items():
            yield self._family(name, meaning, ["series"], _samples(*series[name]) if series else [])
        incidents = watcher.announcer.open_messages()
        causes = Counter(message["cause"] for message in incidents)
        yield self._family(
            "open_incidents",
            "Open incidents, by cause.",
            ["cause"],
            [((c.text,), causes[c.text]) for c in Cause if c],
        )
        yield self._family(
            "incident_size",
            "The signed size of each open incident.",
            ["id", "cause", "series", "links"],
            [
                (
                    (
                        m["id"],
                        m["first"]["cause"],
                        *(join_names(m["first"][k]) for k in ("series", "links")),
                    ),
                    m["size"] or 0,
                )
                for m in incidents[:MAX_INCIDENTS]
            ],
        )
        is_timed = watcher.stream._timeline is not None and watcher.clock.last is not None
        last = [watcher.clock.last / 1e9] if is_timed and watcher.clock.last else []
        yield self._family(
            "last_row_timestamp_seconds", "The time of the last row.", [], [((), t) for t in last]
        )
        yield self._family(
            "lag_seconds", "The age of the last row.", [], [((), time.time() - t) for t in last]
        )
        yield self._family(
            "omitted_series", "Series beyond --metrics-series.", [], [((), self._omitted)]
        )
        yield self._family(
            "rows_total",
            "Rows, by what became of them.",
            ["outcome"],
            [((k,), n) for k, n in dict(watcher.counts).items()],
        )
        yield self._family(
            "source_failures_total", "Queries that failed.", [], [((), self.source_failures())]
        )
        for name, meaning, count in (
            ("delivery_failures_total", "Tries to deliver that failed.", lambda box: box.failures),
            ("delivered_events_total", "Events that were delivered.", lambda box: box.delivered),
            ("dropped_events_total", "Events that a full queue dropped.", lambda box: box.dropped),
            (
                "waiting_events",
                "Events that are not yet delivered.",
                lambda box: len(box.waiting()),
            ),
        ):
            yield self._family(
                name,
                meaning,
                ["sink"],
                [((box.name,), count(box)) for box in watcher.announcer.outboxes],
            )

    def _family(self, name: str, meaning: str, labels: list[str], samples: list[Any]) -> Any:
        kind = (
            self._core.CounterMetricFamily
            if name.endswith("_total")
            else self._core.GaugeMetricFamily
        )
        family = kind(f"gpuad_{name}", meaning, labels=labels)
        for values, number in dict(samples).items():
            family.add_metric(values, number)
        return family

    def _show(
        self, result: Detection, observed: np.ndarray, expected: np.ndarray, scores: np.ndarray
    ) -> None:
        labels, incidents = result._labels, self._watcher.announcer.open_messages()
        involved = [
            name for m in incidents for name in (*m["series"], *m["links"]) if isinstance(name, str)
        ]
        links = np.lexsort((-self._levels, ~labels.links.isin(involved)))[: self._most]
        flows = links
        if not result._routing.direct:
            flows = np.lexsort((-np.nan_to_num(scores), ~labels.flows.isin(involved)))[: self._most]
        width = BAND_DEVIATIONS * DEVIATIONS_A_MEAN_ERROR * self._errors
        lower = np.where(expected >= 0, np.maximum(expected - width, 0), expected - width)
        values = observed, expected, lower, expected + width, scores
        self._series = {
            name: (labels.flow_names, flows, each)
            if name == "score"
            else (labels.link_names, links, each)
            for name, each in zip(_OF_A_SERIES, values, strict=True)
        }
        self._omitted = len(observed) - len(links)


def _samples(
    names: Sequence[Any], places: np.ndarray, values: np.ndarray
) -> list[tuple[tuple[str], float]]:
    places = places[np.isfinite(values[places])].tolist()
    return [((shortened(names[k], 200),), float(values[k])) for k in places]
