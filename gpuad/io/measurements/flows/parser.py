"""Chunks of any dialect as flows: start, end, bytes, pair and exporter."""

from collections import Counter

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing, require_positive
from gpuad.core.polling import find_strays
from gpuad.io.measurements.flows.dialect import Dialect, Notices
from gpuad.io.measurements.flows.fields import (
    LAST_MILLISECOND,
    filled,
    labels,
    milliseconds,
    numbers,
)
from gpuad.io.options import Options

DEFAULT_KEYS = (
    ("source", "destination"),
    ("router", "bgp_next_hop"),
    ("src_as", "dst_as"),
    ("in_if", "out_if"),
)
MINUTE, HOUR, DAY = 60_000, 3_600_000, 86_400_000
MAX_FLOW_DAYS = 7
_EGRESS = ("1", "E", "egress")


class Parser:
    def __init__(self, dialect: Dialect, options: Options) -> None:
        names = options.keys.split(",") if isinstance(options.keys, str) else options.keys
        if names is not None and len(names) != 2:
            raise InputError(f"--keys needs two fields, as in src_as,dst_as, not {options.keys!r}.")
        if options.sampling_rate is not None:
            require_positive("--sampling-rate", options.sampling_rate)
            if options.sampling_rate < 1:
                raise InputError("--sampling-rate is N for one packet in N, so at least 1.")
        self.dialect, self.options = dialect, options
        self.keys = tuple(dialect.field(name) for name in names or ())
        self.has_zone = False
        self.bin = 0  # the longest, in milliseconds, at whose starts all records stand
        self.notices: Notices = {}
        self.skipped: Counter[str] = Counter()

    def wants(self, name: str) -> bool:
        field = self.dialect.field(name)
        return field in self.dialect.spellings or field in self.keys

    def flows(self, chunk: pd.DataFrame) -> pd.DataFrame:
        available = chunk.attrs.pop("columns")
        records = self.dialect.prepare(self._by_field(chunk), self.notices)
        if not len(records):
            return records
        if not self.keys:
            usable = (keys for keys in DEFAULT_KEYS if set(keys) <= set(records))
            self.keys = next(usable, DEFAULT_KEYS[0])
        for field in ("start", "bytes", *self.keys):
            if field not in records:
                remedy = "Choose two with --keys" if field in self.keys else "Export that one too"
                spellings = listing(self.dialect.spellings.get(field) or [field])
                raise InputError(
                    f"no column for {field} ({spellings}). "
                    f"The columns are {listing(available, 60)}. {remedy}."
                )
        start, end = self._interval(records)
        flows = {
            "start": start,
            "end": end,
            "bytes": self._bytes(records),
            "pair": labels(records[self.keys[0]]) + ">" + labels(records[self.keys[1]]),
            "exporter": labels(records["router"], "") if "router" in records else "",
        }
        return self._believable(pd.DataFrame(flows, records.index), records)

    def _by_field(self, chunk: pd.DataFrame) -> pd.DataFrame:
        """A record that lacks a field's best spelling may have another, as for IPv6."""
        fields: dict[str, np.ndarray] = {}
        for place in sorted(
            range(chunk.shape[1]), key=lambda i: self.dialect.rank(chunk.columns[i])
        ):
            field, cells = self.dialect.field(chunk.columns[place]), chunk.iloc[:, place].to_numpy()
            fields[field] = (
                np.where(pd.isna(fields[field]), cells, fields[field]) if field in fields else cells
            )
        return pd.DataFrame(fields, chunk.index, dtype=object)

    def _interval(self, records: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        spelling = self.options.timezone, self.options.date_order
        start, has_zone = milliseconds(records["start"], *spelling)
        end, self.has_zone = start, self.has_zone or has_zone
        if "end" in records:
            end = milliseconds(records["end"], *spelling)[0]
        elif "duration" in records:
            duration = np.minimum(numbers(records["duration"], False) * 1000, LAST_MILLISECOND)
            end = start + np.rint(duration).astype(np.int64)
        self.bin = int(np.gcd.reduce(start, initial=self.bin)) if (end == start).all() else 1
        return start, end

    def _believable(self, flows: pd.DataFrame, records: pd.DataFrame) -> pd.DataFrame:
        start, end = flows["start"].to_numpy(), flows["end"].to_numpy()
        causes = {
            # A router's uptime wraps after 49.7 days, which moves a flow's start by as much.
            "start long after they end": start - end > HOUR,
            f"last over {MAX_FLOW_DAYS} days": end - start > MAX_FLOW_DAYS * DAY,
            "have times far from the others'": find_strays(
                end // MINUTE, MAX_FLOW_DAYS * DAY // MINUTE
            ),
        }
        if "direction" in records:
            egress = np.isin(labels(records["direction"]).astype(str), _EGRESS)
            if egress.any() and not egress.all():
                keys = pd.util.hash_pandas_object(flows, index=False).to_numpy()
                causes["repeat on egress one seen on ingress"] = egress & np.isin(
                    keys, keys[~egress]
                )
                self.notices[
                    "There are records of ingress and of egress. Traffic that was recorded as "
                    "both, but not alike, counts twice: export one direction."
                ] = None
        kept = np.ones(len(flows), bool)
        for cause, rows in causes.items():
            self.skipped[cause] += int((rows & kept).sum())
            kept &= ~rows
        if (end < start)[kept].any():
            self.notices["Flows that end before they start were counted at their start."] = None
        return flows[kept]

    def losses(self) -> list[str]:
        return [f"Skipped {n:,} flows that {cause}." for cause, n in self.skipped.items() if n]

    def _bytes(self, records: pd.DataFrame) -> np.ndarray:
        size, given = numbers(records["bytes"]), self.options.sampling_rate
        unknown = pd.Series(0, records.index, name="sampling_rate")
        rates = numbers(filled(records.get("sampling_rate"), unknown))
        if given is None and self.dialect.needs_rate and not rates.all():
            raise InputError(
                f"sampling_rate is 0 or absent on line {records.index[rates.argmin()]:,}. "
                "Give the rate with --sampling-rate, or 1 if the exporter does not sample."
            )
        if given is not None and ((rates > 0) & (rates != given)).any():
            self.notices["Flows that state a sampling rate kept it, despite --sampling-rate."] = (
                None
            )
        if given not in (None, 1) and not self.dialect.needs_rate and not rates.all():
            self.notices[
                f"Bytes were multiplied by {given:g}. If {self.dialect.name} has already applied "
                "the rate, leave out --sampling-rate."
            ] = None
        return np.asarray(size * np.where(rates > 0, rates, given or 1))
