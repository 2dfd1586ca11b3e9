"""From the files and flags of a command to tables."""

import gzip
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from gpuad import io
from gpuad.core.errors import InputError
from gpuad.io.flow_records import is_flow_records
from gpuad.io.prometheus import is_prometheus
from gpuad.io.research import is_traffic_matrices

HEAD_BYTES = 4096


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
Step = Annotated[str, _flag("The bin for flow records.")]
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
    step: str = "5min"
    keys: str | None = None
    sampling_rate: int | None = None

    def loads(self, path: Path) -> pd.DataFrame:
        """Read any kind of measurements, recognised by their content."""
        head = _head(path)
        if is_prometheus(head):
            frame = io.read_prometheus(path, counters=self.counters)
        elif is_flow_records(head):
            keys = tuple(key.strip() for key in self.keys.split(",")) if self.keys else None
            return io.read_flow_records(
                path,
                step=self.step,
                keys=keys,
                sampling_rate=self.sampling_rate,
                timezone=self.timezone,
            )
        elif is_traffic_matrices(path):
            frame = io.read_traffic_matrices(path)
        else:
            names = ("encoding", "decimal", "date_order", "timezone", "layout")
            flags = {name: getattr(self, name) for name in names}
            frame = io.read_loads(path, exact=bool(self.counters), **flags)
            return io.counter_rates(frame) if self.counters else frame
        if not self.timezone or not isinstance(frame.index, pd.DatetimeIndex):
            return frame
        try:
            return (frame if frame.index.tz else frame.tz_localize("UTC")).tz_convert(self.timezone)
        except (KeyError, ValueError) as error:
            raise InputError(f"--timezone {self.timezone!r} is not a known zone.") from error

    def network(
        self, routing: Path | None, topology: Path | None, names: pd.Index
    ) -> tuple[Any, dict[str, Any]]:
        """The routing, if any, and what a report needs to draw the network."""
        if routing and topology:
            raise InputError("Give --routing or --topology, not both.")
        if topology:
            graph = io.read_topology(topology, encoding=self.encoding)
            return graph.routing(names), {
                "links": graph.link_ends(names),
                "positions": graph.positions,
            }
        if routing:
            return io.read_routing(routing, encoding=self.encoding, decimal=self.decimal), {}
        return None, {}


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if head.startswith(b"\x1f\x8b"):
            with gzip.open(path) as packed:
                return packed.read(HEAD_BYTES)
    except (OSError, EOFError):
        return b""  # The reader will name the cause.
    return head
