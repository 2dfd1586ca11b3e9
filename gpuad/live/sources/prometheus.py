"""Range queries to Prometheus, or to a server with its API."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.core.timegrid import as_ticks, require_size
from gpuad.io.json_files import expecting
from gpuad.io.measurements.increases import NEARBY_POLLS
from gpuad.io.measurements.labelled import METRIC, Labelled, gather, telling_labels
from gpuad.io.measurements.prometheus import series_in, without_repeats
from gpuad.io.options import Options
from gpuad.io.polls import Polls
from gpuad.io.settling import as_rates
from gpuad.live.http import Endpoint, Unavailable
from gpuad_kernels._garbage import collector_paused

DEFAULT_STEP = pd.Timedelta(minutes=5).value
# The server refuses over 11,000 points a series. Fewer samples keep each answer small.
MAX_POINTS, FIRST_POINTS, MAX_SAMPLES = 10_000, 24, 1_000_000
QUERY_SECONDS = 120
# VictoriaMetrics would round the times to suit its cache, and both it and Thanos answer in part.
STRICT = {"nocache": "1", "deny_partial_response": "1", "partial_response": "false"}
_FIELD = re.compile(r"\{([^{}]*)\}")
_TOO_LARGE = re.compile(r"too many (samples|points)|maximum resolution|exceed", re.IGNORECASE)
_RATE_OF_BYTES = re.compile(
    r"(8\*)?(?:sum(?:by|without)?(?:\([\w,]*\))?\()?i?rate\((?:if(?:HC)?(?:In|Out)Octets|"
    r"\w+_bytes_total)(?:\{[^{}]*\})?\[\w+\]\)\)?(?:(?:by|without)\([\w,]*\))?(\*8)?"
)


@dataclass
class Server:
    """Times are in nanoseconds. Without a `template`, the first answer's labels give one."""

    endpoint: Endpoint
    query: str
    options: Options
    template: str | None = None
    step: int = DEFAULT_STEP
    notices: dict[str, None] = field(default_factory=dict)  # not yet passed on
    has_answered: bool = False
    has_counters: bool = False
    points: int = FIRST_POINTS  # to ask for at once

    def __post_init__(self) -> None:
        if self.template is not None and not _FIELD.search(self.template):
            raise InputError("--name needs a label in braces, as in '{instance}:{ifName}'.")

    def read(self, first: int, last: int) -> pd.DataFrame:
        """A row for each step from `first` to `last`, NaN where a series had no sample."""
        parts = []
        while first <= last:
            parts.append(self.read_some(first, last))
            first += len(parts[-1]) * self.step
            require_size(sum(map(len, parts)), parts[-1].shape[1])
        table = pd.concat(parts)
        table.attrs = next((part.attrs for part in parts if part.attrs), {})
        return table

    @collector_paused()  # An answer is many small containers, with no cycles.
    def read_some(self, first: int, last: int) -> pd.DataFrame:
        """The same for as many of the first steps as one answer holds."""
        while True:
            end = min(last, first + (self.points - 1) * self.step)
            context = (NEARBY_POLLS + 2) * self.step * self.has_counters
            try:
                series = self._ask(first - context, end)
            except Unavailable as error:
                if end == first or not _TOO_LARGE.search(str(error)):
                    raise
                self.points = max((end - first) // self.step // 2, 1)
                continue
            table = self._tabulate(series, np.arange(first, end + 1, self.step))
            if context or not self.has_counters:
                break
        self.points = min(4 * self.points, MAX_POINTS, MAX_SAMPLES // max(len(series), 1) + 1)
        return table

    def take_notices(self) -> list[str]:
        notices, self.notices = list(self.notices), {}
        return notices

    def _ask(self, first: int, last: int) -> list[Labelled]:
        times = {"start": first, "end": last, "step": self.step}
        form = {name: f"{ticks / 1e9:.3f}" for name, ticks in times.items()}
        response = self.endpoint.post(
            "/api/v1/query_range", data={"query": self.query, **form, **STRICT}
        )
        notices = list[str]()
        try:
            with expecting("answer to a range query", "Check the URL"):
                answer = response.json()
                series = series_in(answer, notices)
        except InputError as error:
            raise Unavailable(f"{self.endpoint.name}: {error}".rstrip("."), 400) from None
        if answer.get("isPartial"):  # Missing series would look like an outage.
            raise Unavailable(f"{self.endpoint.name} gave a partial answer", 503)
        self.notices |= dict.fromkeys(notices)
        return series

    def _tabulate(self, series: list[Labelled], ticks: np.ndarray) -> pd.DataFrame:
        times = pd.to_datetime(ticks, unit="ns", utc=True).rename("time")
        times = times.tz_convert(self.options.timezone or "UTC")
        if not series:
            return pd.DataFrame(index=times)
        notices = list[str]()
        with expecting("answer to a range query", "Check the URL"):
            found = gather(series, notices, self._names(series))
        if found.which_count(self.options.counters).any():
            self.has_counters, found = True, without_repeats(found, self.options.counters)
        else:
            found = replace(found, unit=unit_of(self.query))
        polls, unit = as_rates(found, replace(self.options, timezone=None), notices)
        assert isinstance(polls, Polls)
        table = polls.as_written().astype(float)
        if not table.index.is_unique:
            notices.append("Series that get the same name at the same time were averaged.")
            table = table.groupby(level=0).mean()
        self.notices |= dict.fromkeys(notices)
        table = table.set_axis(as_ticks(table.index)).reindex(ticks).set_axis(times)
        table.attrs, self.has_answered = {"unit": unit} if unit else {}, True
        return table

    def _names(self, series: list[Labelled]) -> list[str]:
        labels = [one.labels for one in series]
        self.template = self.template or _template_for(labels)
        pieces = _FIELD.split(self.template)
        plain, keys = pieces[0::2], pieces[1::2]
        form = "%s".join(piece.replace("%", "%%") for piece in plain)
        names = [form % tuple(one.get(key, "") for key in keys) for one in labels]
        if not self.has_answered:
            known = sorted({key for one in labels for key in one})
            if absent := [key for key in keys if key not in known]:
                raise InputError(
                    f"--name: no series has the label {absent[0]!r}. "
                    f"They have {listing(known, 20)}."
                )
            ends = Counter((name, one.seconds[-1]) for name, one in zip(names, series, strict=True))
            if (worst := ends.most_common(1)[0])[1] > 1:
                raise InputError(
                    f"--name gives {worst[1]} series the name {worst[0][0]!r}. Add a label that "
                    f"tells them apart ({listing(known, 20)}), or sum them in the query."
                )
        return names


def unit_of(query: str) -> str | None:
    """Of the plainest queries for traffic.

    >>> unit_of('rate(ifHCOutOctets{job="core"}[5m]) * 8'), unit_of("rate(ifHCOutOctets[5m]) / 9")
    ('bit/s', None)
    """
    found = _RATE_OF_BYTES.fullmatch("".join(query.split()))
    return {0: "B/s", 1: "bit/s"}.get(sum(map(bool, found.groups()))) if found else None


def _template_for(labels: list[dict[str, str]]) -> str:
    keys, joint = telling_labels(labels)
    keys = keys or sorted(set(labels[0]) - {METRIC, "job"}) or list(labels[0])
    return joint.join(f"{{{key}}}" for key in keys) or "value"
