"""`gpuad watch`."""

import json
import signal
import sys
from collections import Counter
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from gpuad.api.registry import DEFAULT_METHOD
from gpuad.api.stream import Stream, archive_stream, restore_stream
from gpuad.cli import inputs, options
from gpuad.cli.output import print_message
from gpuad.core.clock import MAX_GAP_STEPS, Clock
from gpuad.core.errors import InputError
from gpuad.core.observation import choose_device
from gpuad.events.alarms import Alarm, follow_alarms
from gpuad.events.rules import DEFAULT_FALSE_ALARM_RATE, require_rate
from gpuad.io import follow
from gpuad.io.archive import read_archive, write_archive
from gpuad.io.atomic import require_outputs
from gpuad.io.text import require_header
from gpuad.io.topology import Topology

SAVE_EVERY = 100


def watch(
    loads: Annotated[Path, typer.Argument(help="A growing CSV file, or - for standard input.")],
    routing: options.RoutingOption = None,
    topology: inputs.Topology = None,
    period: options.PeriodOption = None,
    method: options.MethodOption = DEFAULT_METHOD,
    settings: options.SettingsOption = None,
    false_alarm_rate: options.RateOption = DEFAULT_FALSE_ALARM_RATE,
    state: Annotated[Path | None, typer.Option(help="Keep the state here, and resume.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Stop at the end of the file.")] = False,
    device: options.DeviceOption = "auto",
) -> None:
    """Follow a feed, and print each event as a JSON line when it opens and when it closes."""
    require_rate(false_alarm_rate)
    require_outputs([state], [loads, routing, topology])
    table, network = inputs.Reading().network(routing, topology)
    stream = Stream(
        routing=table,
        topology=network,
        period=options.parse_period(period),
        method=method,
        device=device,
        **options.parse_settings(settings),
    )
    watcher = Watcher(stream, false_alarm_rate, state)
    if state and state.exists():
        watcher.resume(network or table, choose_device(device, None))
    # So that the counts are printed. A stop is safe anywhere, as the saved state is always whole.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        for line in follow.follow_lines(loads, once):
            watcher.read(line)
        watcher.finish()
    finally:
        counts = ", ".join(f"{count:,} {what}" for what, count in watcher.counts.items())
        print_message(f"Rows: {counts or 'none'}.")


@dataclass
class Watcher:
    """Turns lines into steps, and steps into JSON lines. It prints before it saves."""

    stream: Stream
    rate: float
    state: Path | None
    clock: Clock = field(default_factory=Clock)
    alarms: list[Alarm] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    header: list[str] | None = None
    catching_up: bool = False
    found_gap: bool = False
    new_routing: Any = None
    unsaved: int = 0

    def resume(self, routing: Any, device: str) -> None:
        assert self.state
        archive, asked = read_archive(self.state), archive_stream(self.stream).header
        if "watch" not in archive.header:
            raise InputError(f"{self.state} is not a state that gpuad watch saved.")
        for key in ("method", "settings", "period"):
            if json.dumps(archive.header[key]) != json.dumps(asked[key]):
                raise InputError(
                    f"{self.state} was saved with {key} {archive.header[key]}. Give the same, or "
                    "choose another --state."
                )
        saved = archive.header["watch"]
        self.stream, self.new_routing = restore_stream(archive, device), routing
        self.clock, self.alarms = Clock(**saved["clock"]), saved["alarms"]
        self.counts, self.catching_up = Counter(saved["counts"]), True

    def read(self, line: bytes) -> None:
        if not line:
            self._save()
        elif line.strip() and not line.endswith(b"\n"):
            self._skip("half-written", "the last line has no end yet")
        elif line.strip():
            self._read_whole(line)

    def finish(self) -> None:
        """With no state to resume from, the end of the input closes every event."""
        self._save()
        for alarm in () if self.state else self.alarms:
            _print("close", alarm)

    def _read_whole(self, line: bytes) -> None:
        try:
            fields = follow.split_line(line)
            if self.header is None or follow.is_new_header(fields, self.header):
                require_header(fields[0] if fields else "")
                self.header = fields
                return
            row = follow.parse_row(fields, len(self.header) - 1)
        except ValueError as error:
            if self.header is None:  # Or else the first row would be taken for the names.
                raise InputError(f"The feed must begin with a UTF-8 header: {error}") from error
            self._skip("malformed", f"{line[:40]!r}: {error}")
        else:
            self._place(*row)

    def _place(self, time: pd.Timestamp | int, values: np.ndarray) -> None:
        clock, steps = self.clock.advance(
            time if isinstance(time, int) else time.as_unit("ns").value
        )
        if steps <= 0:
            self._skip("late" if steps else "duplicate", f"{time} is not after the last step")
        elif steps > MAX_GAP_STEPS:
            if self.catching_up and not self.found_gap:
                self.found_gap = True
                print_message(
                    f"notice: {time} is {steps:,} steps after the saved state, too far to resume. "
                    "If that time is right, choose another --state."
                )
            self._skip("malformed", f"{time} is {steps:,} steps after the last one")
        else:
            self.clock, self.catching_up = clock, False
            self._score(time, values, steps - 1)

    def _score(self, time: pd.Timestamp | int, values: np.ndarray, gap: int) -> None:
        names = (self.header or [])[1:]
        if gap and isinstance(time, int):  # The stream sees gaps in timestamps by itself.
            self.stream.update(np.full((gap, len(values)), np.nan))
        if isinstance(self.new_routing, Topology):
            self.new_routing = self.new_routing.routing(names)
        result = self.stream.update(pd.DataFrame([values], [time], names), routing=self.new_routing)
        self.new_routing = None
        self.counts["scored"] += 1
        self.unsaved += 1
        events = []
        if result.flags(self.rate).to_numpy().any():
            # These describe one step, and would be stale when the alarm closes.
            table = result.events(self.rate).drop(columns=["other_cause", "summary"])
            events = json.loads(table.to_json(orient="records", date_format="iso", date_unit="s"))
        changes = list(follow_alarms(self.alarms, events, result.info["steps"]))
        for change, alarm in changes:
            _print(change, alarm)
        if changes or self.unsaved >= SAVE_EVERY:
            self._save()

    def _skip(self, kind: str, cause: str) -> None:
        if self.catching_up and kind != "half-written":
            return  # Rows from before the restart were counted then.
        self.counts[kind] += 1
        if self.counts[kind] <= 3:
            print_message(f"notice: skipped a {kind} row: {cause}.")

    def _save(self) -> None:
        if self.state and self.unsaved:
            archive = archive_stream(self.stream)
            own = {"clock": asdict(self.clock), "alarms": self.alarms, "counts": self.counts}
            archive.header["watch"] = own
            write_archive(self.state, archive)
            self.unsaved = 0


def _print(change: str, alarm: Alarm) -> None:
    shown = {name: value for name, value in alarm.items() if name != "quiet"}
    sys.stdout.write(json.dumps({"event": change, **shown}) + "\n")
    sys.stdout.flush()
