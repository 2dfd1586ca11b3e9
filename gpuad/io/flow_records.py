"""nfdump CSV and GoFlow2 JSON lines as a traffic matrix."""

import re
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing, require_positive
from gpuad.io.flow_chunks import read_chunks
from gpuad.io.flow_matrix import FlowMatrix
from gpuad.io.reading import naming, open_unzipped, plain_name, with_notices
from gpuad.io.times import find_zone

DEFAULT_STEP = "5min"

# What old nfdump, new nfdump and GoFlow2 call each field.
_SPELLINGS = {
    "start": ("ts", "firstSeen", "time_flow_start_ns", "TimeFlowStart"),
    "end": ("te", "lastSeen", "time_flow_end_ns", "TimeFlowEnd"),
    "duration": ("td", "duration"),
    "received": ("time_received_ns", "TimeReceived"),
    "bytes": ("ibyt", "bytes", "inBytes"),
    "reverse_bytes": ("obyt", "outBytes"),
    "sampling_rate": ("sampling_rate",),
    "source": ("sa", "src_addr"),
    "destination": ("da", "dst_addr"),
    "router": ("ra", "routerIP", "sampler_address"),
    "bgp_next_hop": ("nhb", "bgpNextIP", "bgp_next_hop"),
    "src_as": ("sas", "src_as"),
    "dst_as": ("das", "dst_as"),
    "in_if": ("in", "input", "in_if"),
    "out_if": ("out", "output", "out_if"),
}
_FIELDS = {
    plain_name(name): field for field, names in _SPELLINGS.items() for name in (field, *names)
}
_DEFAULT_KEYS = (("source", "destination"), ("router", "bgp_next_hop"))
_LAST_MILLISECOND = 2**33 * 1000


def is_flow_records(head: bytes) -> bool:
    """Whether the first bytes of a file look like nfdump CSV or GoFlow2 JSON lines."""
    line = head.decode("utf-8-sig", errors="replace").lstrip().partition("\n")[0].strip()
    if line.startswith("{"):
        return bool(re.search(r'"time_?(flow_?start|received)(_?ns)?"\s*:', line, re.IGNORECASE))
    names = {plain_name(name) for name in line.split(",")}
    # An ordinary table may well call its times "ts".
    is_old = "ts" in names and bool(names & {"te", "td", "ibyt"}) and bool(names & {"sa", "ibyt"})
    return is_old or "firstseen" in names or line == "No matching flows"


def read_flow_records(
    path: str | Path,
    *,
    step: str | timedelta = DEFAULT_STEP,
    keys: Sequence[str] | str | None = None,
    sampling_rate: float | None = None,
    timezone: str | None = None,
) -> pd.DataFrame:
    """Add flows up into bytes per second, with a column "source>destination" for each pair.

    `keys` names the two fields that make a pair: by default the addresses, or without them the
    router and BGP next hop. `sampling_rate` scales the records that state no rate of their own.
    `timezone` is the zone of times written without one, and of the result.
    """
    matrix = FlowMatrix(_step_milliseconds(step))
    parser = _Parser(keys, sampling_rate, timezone)
    with naming(path), open_unzipped(path) as file:
        for chunk in read_chunks(file, parser.wants):
            matrix.add(parser.flows(chunk))
        if not matrix.bytes_by_route:
            raise InputError("the export has no flows. Check its filter and time range.")
        frame, notices = matrix.rates()
    if timezone or parser.has_zone:
        frame = frame.tz_localize("UTC").tz_convert(timezone or "UTC")
    return with_notices(frame, [*parser.notices, *notices])


def _step_milliseconds(step: str | timedelta) -> int:
    try:
        length = pd.Timedelta(step)
    except (ValueError, OverflowError):
        length = pd.Timedelta(0)
    if not length >= pd.Timedelta(seconds=1):
        raise InputError(
            f"--step must be a second or more with its unit, as in 5min, not {step!r}."
        )
    return round(length.total_seconds() * 1000)


def _field(name: str) -> str:
    return _FIELDS.get(plain_name(name), plain_name(name))


class _Parser:
    """Turns chunks of any dialect into start, end, bytes, pair and exporter."""

    def __init__(
        self, keys: Sequence[str] | str | None, sampling_rate: float | None, timezone: str | None
    ) -> None:
        names = keys.split(",") if isinstance(keys, str) else keys
        if names is not None and len(names) != 2:
            raise InputError(f"--keys needs two fields, as in src_as,dst_as, not {keys!r}.")
        if sampling_rate is not None:
            require_positive("--sampling-rate", sampling_rate)
            if sampling_rate < 1:
                raise InputError("--sampling-rate is N for one packet in N, so at least 1.")
        if timezone:
            find_zone(timezone)
        self.keys = tuple(_field(name) for name in names or ())
        self.sampling_rate, self.timezone = sampling_rate, timezone
        self.has_zone = False
        self.notices: dict[str, None] = {}

    def wants(self, name: str) -> bool:
        return _field(name) in _SPELLINGS or _field(name) in self.keys

    def flows(self, chunk: pd.DataFrame) -> pd.DataFrame:
        available = chunk.attrs.pop("columns")
        fields = {_field(name): column for name, column in chunk.items()}
        if not self.keys:
            usable = (keys for keys in _DEFAULT_KEYS if set(keys) <= set(fields))
            self.keys = next(usable, _DEFAULT_KEYS[0])
        for field in ("received" if "received" in fields else "start", "bytes", *self.keys):
            if field not in fields:
                remedy = "Choose two with --keys" if field in self.keys else "Export that one too"
                raise InputError(
                    f"no column for {field} ({listing(_SPELLINGS.get(field, [field]))}). "
                    f"The columns are {listing(available, 60)}. {remedy}."
                )
        start, end = self._interval(fields)
        source, destination = (_labels(fields[key]) for key in self.keys)
        flows = {
            "start": start,
            "end": end,
            "bytes": self._bytes(fields),
            "pair": source + ">" + destination,
            "exporter": _labels(fields["router"], "") if "router" in fields else "",
        }
        return pd.DataFrame(flows, chunk.index)

    def _interval(self, fields: dict[str, pd.Series]) -> tuple[np.ndarray, np.ndarray]:
        first, last = fields.get("start"), fields.get("end")
        if "received" in fields:
            # GoFlow2 writes zero for a time that the exporter did not send.
            last = _filled(last, _filled(first, fields["received"]))
            first = _filled(first, last)
        assert first is not None
        start = end = self._milliseconds(first)
        if last is not None:
            end = self._milliseconds(last)
        elif "duration" in fields:
            duration = np.minimum(_numbers(fields["duration"]) * 1000, _LAST_MILLISECOND)
            end = start + np.rint(duration).astype(np.int64)
        if (end < start).any():
            self.notices["Flows that end before they start were counted at their start."] = None
        return start, end

    def _milliseconds(self, column: pd.Series) -> np.ndarray:
        if re.fullmatch(r"[\d.]+\s*", str(column.iloc[0])):
            self.has_zone = True
            epoch = _numbers(column)
            # Since 1973, the size of an epoch time tells its unit.
            scale = np.select([epoch > 1e17, epoch > 1e14, epoch > 1e11], [1e-6, 1e-3, 1], 1e3)
            _require(epoch * scale < _LAST_MILLISECOND, column, "a time")
            return np.asarray(np.floor(epoch * scale + 1e-3), dtype=np.int64)
        has_zone = bool(re.search(r":.*(Z|[+-]\d\d:?\d\d)$", str(column.iloc[0])))
        self.has_zone |= has_zone
        try:
            times = pd.to_datetime(column, format="ISO8601", errors="coerce", utc=has_zone)
        except ValueError as error:
            raise InputError(
                f"only some times in {column.name} have a zone. Export again."
            ) from error
        _require(times.notna().to_numpy(), column, "a time like 2024-01-31 12:00:00")
        if self.timezone and not has_zone:
            times = times.dt.tz_localize(self.timezone, ambiguous="NaT", nonexistent="NaT")
            remedy = "Clocks changed then. Export with TZ=UTC and pass --timezone UTC"
            _require(times.notna().to_numpy(), column, f"one moment in {self.timezone}", remedy)
        return np.asarray(pd.DatetimeIndex(times).as_unit("ms").asi8)

    def _bytes(self, fields: dict[str, pd.Series]) -> np.ndarray:
        size = _numbers(fields["bytes"])
        if "reverse_bytes" in fields and _numbers(fields["reverse_bytes"]).any():
            self.notices["The reverse bytes of two-way flows (obyt) were not counted."] = None
        if "sampling_rate" not in fields and "received" not in fields:
            if self.sampling_rate not in (None, 1):
                self.notices[
                    f"Bytes were multiplied by {self.sampling_rate:g}. nfdump has already applied "
                    "any rate that its collector knew; if it knew one, leave out --sampling-rate."
                ] = None
            return size * (self.sampling_rate or 1)

        unknown = pd.Series(0, fields["bytes"].index, name="sampling_rate")
        rates = _numbers(_filled(fields.get("sampling_rate"), unknown))
        if self.sampling_rate is None:
            if not rates.all():
                raise InputError(
                    f"sampling_rate is 0 or absent on line {unknown.index[rates.argmin()]:,}. "
                    "Give the rate with --sampling-rate, or 1 if the exporter does not sample."
                )
            return np.asarray(size * rates)
        if ((rates > 0) & (rates != self.sampling_rate)).any():
            self.notices["Flows that state a sampling rate kept it, despite --sampling-rate."] = (
                None
            )
        return np.asarray(size * np.where(rates > 0, rates, self.sampling_rate))


def _filled(column: pd.Series | None, fallback: pd.Series) -> pd.Series:
    if column is None:
        return fallback
    return column.where(column.notna() & (column != 0), fallback)


def _labels(column: pd.Series, blank: str = "unknown") -> pd.Series:
    labels = [str(value).strip() or blank for value in column.where(column.notna(), "").tolist()]
    return pd.Series(labels, column.index, dtype=object)


def _numbers(column: pd.Series) -> np.ndarray:
    try:
        numbers = column.to_numpy().astype(float)
    except (TypeError, ValueError, OverflowError):
        numbers = pd.to_numeric(column.astype(str), errors="coerce").to_numpy(float)
    _require((numbers >= 0) & (numbers <= 2.0**64), column, "a plain number of zero or more")
    return np.asarray(numbers)


def _require(
    valid: np.ndarray, column: pd.Series, kind: str, remedy: str = "Correct or remove the line"
) -> None:
    if not valid.all():
        row = int(valid.argmin())
        raise InputError(
            f"{column.name} on line {column.index[row]:,} is {str(column.iloc[row])[:40]!r}, "
            f"which is not {kind}. {remedy}."
        )
