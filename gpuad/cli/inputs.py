"""From the files and flags of a command to tables."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from gpuad import io
from gpuad.core.errors import InputError
from gpuad.io.counters import suspected_counters
from gpuad.io.flow_records import DEFAULT_STEP, is_flow_records
from gpuad.io.prometheus import is_prometheus
from gpuad.io.reading import read_head, with_notices
from gpuad.io.research import is_traffic_matrices
from gpuad.io.times import find_zone
from gpuad.io.topology import Topology as Network

_FOR_TABLES = ("date_order", "layout")
_FOR_FLOW_RECORDS = ("step", "keys", "sampling_rate")


def _flag(help_text: str, *names: str) -> Any:
    return typer.Option(*names, help=help_text, rich_help_panel="Reading files")


Topology = Annotated[
    Path | None, _flag("Edge list, GraphML, GML or SNDlib, in place of --routing.")
]
Counters = Annotated[
    bool | None, _flag("The values are running totals.", "--counters/--no-counters")
]
Encoding = Annotated[str | None, _flag("Such as cp1252, where the file does not say.")]
Decimal = Annotated[str | None, _flag("The decimal mark, where numbers are ambiguous.")]
DateOrder = Annotated[str | None, _flag("dmy or mdy, where dates are ambiguous.")]
Timezone = Annotated[str | None, _flag("Local time, such as Europe/Berlin, for daily cycles.")]
Layout = Annotated[str | None, _flag("wide or long, where a table is ambiguous.")]
Step = Annotated[str | None, _flag(f"The bin for flow records. By default {DEFAULT_STEP}.")]
Keys = Annotated[str | None, _flag("The two columns of flow records that name a flow: A,B.")]
SamplingRate = Annotated[int | None, _flag("For flow records that lack one.")]


@dataclass(frozen=True)
class Reading:
    """The flags that say how to read a file."""

    counters: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    layout: str | None = None
    step: str | None = None
    keys: str | None = None
    sampling_rate: int | None = None

    def loads(self, path: Path) -> pd.DataFrame:
        """Read any kind of measurements, recognised by their content."""
        head = read_head(path) if path.is_file() else b""  # A pipe can be read only once.
        unused: tuple[str, ...]
        if is_prometheus(head):
            frame = self._in_local_time(io.read_prometheus(path, counters=self.counters))
            kind, unused = "a Prometheus answer", _FOR_TABLES + _FOR_FLOW_RECORDS
        elif is_flow_records(head):
            frame = io.read_flow_records(
                path,
                step=self.step or DEFAULT_STEP,
                keys=self.keys,
                sampling_rate=self.sampling_rate,
                timezone=self.timezone,
            )
            kind, unused = "flow records", ("counters", *_FOR_TABLES)
        elif is_traffic_matrices(path):
            frame = self._in_local_time(io.read_traffic_matrices(path))
            kind, unused = "traffic matrices", ("counters", *_FOR_TABLES, *_FOR_FLOW_RECORDS)
        else:
            frame = self._rates_in_table(path)
            kind, unused = "a table", _FOR_FLOW_RECORDS
        ignored = (name.replace("_", "-") for name in unused if getattr(self, name))
        return with_notices(frame, [f"--{flag} does not apply to {kind}." for flag in ignored])

    def table(self, path: Path, *, exact: bool = False) -> pd.DataFrame:
        """A table with a row per time."""
        return io.read_loads(
            path,
            encoding=self.encoding,
            decimal=self.decimal,
            date_order=self.date_order,
            timezone=self.timezone,
            layout=self.layout,
            exact=exact,
        )

    def matrix(self, path: Path) -> pd.DataFrame:
        """A table with a name for each row and column: a routing or a graph."""
        return io.read_routing(path, encoding=self.encoding, decimal=self.decimal)

    def network(self, routing: Path | None, topology: Path | None) -> tuple[Any, Network | None]:
        """The routing or the topology, if either is given."""
        if routing and topology:
            raise InputError("Give --routing or --topology, not both.")
        if topology:
            return None, io.read_topology(topology, encoding=self.encoding)
        return self.matrix(routing) if routing else None, None

    def _rates_in_table(self, path: Path) -> pd.DataFrame:
        frame = self.table(path, exact=bool(self.counters))
        if self.counters is None:
            return with_notices(frame, suspected_counters(frame))
        return io.counter_rates(frame) if self.counters else frame

    def _in_local_time(self, frame: pd.DataFrame) -> pd.DataFrame:
        if not self.timezone:
            return frame
        zoned = frame if frame.index.tz else frame.tz_localize("UTC")
        return zoned.tz_convert(find_zone(self.timezone))
