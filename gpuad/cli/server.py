"""The flags that read from a Prometheus server in place of a file."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from gpuad.cli.inputs import FileReader, with_flags
from gpuad.cli.output import print_message
from gpuad.core.errors import InputError
from gpuad.io.files import with_notices
from gpuad.io.options import Options, step_length
from gpuad.live.http import Access, Endpoint
from gpuad.live.sources.polling import Poller
from gpuad.live.sources.prometheus import DEFAULT_STEP, QUERY_SECONDS, Server

DEFAULT_HISTORY, DEFAULT_DELAY = "14d", "1min"
PATIENCE_SECONDS = 5


def _flag(help_text: str, **more: Any) -> Any:
    return Annotated[
        str | None, typer.Option(help=help_text, rich_help_panel="Reading a server", **more)
    ]


_FLAGS = {
    "prometheus": _flag("The URL of Prometheus or VictoriaMetrics, in place of a file."),
    "query": _flag("PromQL that gives a series for each link."),
    "name": _flag("How labels make a link's name, as in '{instance}:{ifName}'."),
    "start": _flag(f"A time, or so long ago. By default {DEFAULT_HISTORY}, and for watch, now."),
    "end": _flag("A time, or so long ago. By default now, and for watch, never."),
    "delay": _flag(f"How long samples may take to arrive. By default {DEFAULT_DELAY}."),
}


@dataclass(frozen=True)
class Asking:
    prometheus: str | None = None
    query: str | None = None
    name: str | None = None
    start: str | None = None
    end: str | None = None
    delay: str | None = None

    def require_one_source(self, path: Path | None) -> None:
        if (path is None) == (self.prometheus is None):
            raise InputError("Give either a file, or --prometheus URL with --query.")
        if self.prometheus and not self.query:
            raise InputError("--prometheus needs a --query, such as 'rate(ifHCOutOctets[5m]) * 8'.")
        if path and (given := [name for name, value in vars(self).items() if value]):
            raise InputError(f"--{given[0]} goes with --prometheus, not with a file.")

    def loads(
        self, path: Path | None, reading: FileReader, unit: str | None, step: float | None = None
    ) -> pd.DataFrame:
        """The file, or the server's answer for the time range. `step` is a default, in seconds."""
        self.require_one_source(path)
        if path:
            return reading.loads(path, unit)
        poller = self.poller(
            reading.options, unit, round((step or 0) * 1e9), None, PATIENCE_SECONDS
        )
        first = self.moment(self.start or DEFAULT_HISTORY, poller)
        last = min(self.moment(self.end, poller), poller.newest()) if self.end else poller.newest()
        if last <= first:
            raise InputError("--start must be over a step before --end, and before now.")
        if (table := poller.read(first, last)).empty:
            raise InputError("The query matches no series in that time. Check --query and --start.")
        table = table.loc[table.first_valid_index() :]
        print_message(f"Read {len(table):,} steps of {table.shape[1]:,} series.")
        return with_notices(table, poller.server.take_notices())

    def poller(
        self,
        options: Options,
        unit: str | None,
        step: int | None,
        access: Access | None,
        patience: float | None,
    ) -> Poller:
        endpoint = Endpoint("prometheus", self.prometheus or "", access, QUERY_SECONDS)
        step = options.step_ticks or step or DEFAULT_STEP
        own = Options(counters=options.counters, timezone=options.timezone, unit=unit)
        server = Server(endpoint, self.query or "", own, self.name, step)
        delay = (
            0
            if self.delay in ("0", "0s")
            else step_length(self.delay or DEFAULT_DELAY, "--delay").value
        )
        return Poller(server, delay, print_message, patience)

    @staticmethod
    def moment(text: str, poller: Poller) -> int:
        """The step at a time, or so long ago, in nanoseconds."""
        zone, step = poller.server.options.timezone or "UTC", poller.server.step
        try:
            if text.isdigit() and len(text) == 10:
                ticks = int(text) * 10**9
            elif text[:4].isdigit() and text[4:5] == "-":
                given = pd.Timestamp(text)
                ticks = (given if given.tz else given.tz_localize(zone)).value
            else:
                ticks = time.time_ns() - step_length(text.removeprefix("-")).value
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"--start and --end take a time, as in 2026-03-02T14:00, or a length, as in 7d, "
                f"not {text!r}."
            ) from error
        return ticks // step * step


def asks_a_server(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags, which reach it as one argument, `asking`."""
    return with_flags(command, "asking", _FLAGS, Asking)
