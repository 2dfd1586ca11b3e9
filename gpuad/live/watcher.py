"""Turning a feed's lines into steps, and their incidents into lines of JSON."""

import json
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuad.api.detection import Detection
from gpuad.api.stream import Stream
from gpuad.api.stream_files import archive_stream
from gpuad.core.errors import InputError
from gpuad.core.timeline import LateRow
from gpuad.io import follow
from gpuad.io.archive import write_archive
from gpuad.io.text import require_header
from gpuad.io.topology import Topology
from gpuad.live.alarms import Alarm, adopt_alarms, follow_alarms, follow_lives
from gpuad.live.clock import MAX_GAP_STEPS, Clock

SAVE_EVERY = 100
MAX_NOTICES = 3


@dataclass
class Watcher:
    """It prints before it saves, so a kill may repeat a line but never loses one."""

    stream: Stream
    emit: Callable[[str], None]
    notify: Callable[[str], None]
    rate: float | None = None  # of flagged cells, to follow in place of the stream's incidents
    state: Path | None = None
    zone: tzinfo | None = None
    network: str | None = None  # a digest of the file that gave the routing
    new_routing: Any = None  # for the next row
    clock: Clock = field(default_factory=Clock)
    alarms: list[Alarm] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    header: list[str] | None = None
    catching_up: bool = False
    unsaved: int = 0

    def resume(self, saved: dict[str, Any] | None) -> None:
        """Go on from what was `saved` with the stream, if it was a watcher that saved it."""
        if saved is None:
            if (timeline := self.stream._timeline) and not timeline.resumes:
                self.clock, self.catching_up = Clock(timeline.last, timeline.step), True
            return
        self.clock, self.alarms = Clock(**saved["clock"]), saved["alarms"]
        self.counts, self.catching_up = Counter(saved["counts"]), True
        # The stream may have learned other routes since, which the same file must not undo.
        if saved.get("network") == self.network:
            self.new_routing = None
        self.network = self.network or saved.get("network")
        if self.rate is None and self.stream._engine is not None:
            adopt_alarms(self.alarms, self.stream._engine.ledger)

    def read(self, line: bytes) -> None:
        """Take a line of the feed. An empty one says that there is none for now."""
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
            self._print("close", alarm)

    def _read_whole(self, line: bytes) -> None:
        try:
            fields = follow.split_line(line)
            if self.header is None or follow.is_new_header(fields, self.header):
                require_header(fields[0] if fields else "")
                self.header = fields
                return
            time, values = follow.parse_row(fields, len(self.header) - 1)
            tick = time if isinstance(time, int) else time.as_unit("ns").value
        except ValueError as error:
            if self.header is None:  # Or else the first row would be taken for the names.
                raise InputError(f"The feed must begin with a UTF-8 header: {error}") from error
            self._skip("malformed", f"{line[:40]!r}: {error}")
            return
        if isinstance(time, int):
            self._place_numbered(time, values)
        elif not (self.catching_up and self.clock.steps_to(tick) <= 0):
            self._place_timed(time, tick, values)

    def _place_numbered(self, number: int, values: np.ndarray) -> None:
        clock = self.clock.numbered(number)
        gap = 0 if self.clock.last is None else number - self.clock.last
        if gap <= 0 and self.clock.last is not None:
            self._skip("late" if gap else "duplicate", f"{number} is not after the last step")
        elif (steps := round(gap / (clock.step or 1))) > MAX_GAP_STEPS:
            self.catching_up = False
            self._skip("malformed", f"{number} is {steps:,} steps after the last one")
        else:
            numbers = pd.Index(np.linspace(number - gap, number, steps + 1).round().astype(int))
            rows = np.full((max(steps, 1), len(values)), np.nan)
            rows[-1] = values
            self.clock = clock
            self._report(self._update(rows, numbers[-len(rows) :]))

    def _place_timed(self, time: pd.Timestamp, tick: int, values: np.ndarray) -> None:
        if self.zone and time.tz:
            time = time.tz_convert(self.zone)
        try:
            result = self._update(values[None], pd.DatetimeIndex([time]))
        except LateRow as late:
            self._skip("duplicate" if late.duplicate else "late", f"{time} is not after the last")
            return
        timeline = self.stream._timeline
        if timeline and timeline.stray is not None:
            self._skip("stray", f"{time} is far from the other rows")
        else:
            self.clock = Clock(tick, timeline.step if timeline else None)
            self._report(result)

    def _update(self, rows: np.ndarray, times: pd.Index) -> Detection:
        names, known = (self.header or [])[1:], self.stream._labels
        if isinstance(self.new_routing, Topology):
            self.new_routing = self.new_routing.routing(names if known is None else known.links)
        result = self.stream.update(pd.DataFrame(rows, times, names), routing=self.new_routing)
        self.new_routing = None
        return result

    def _report(self, result: Detection) -> None:
        self.catching_up = False
        self.counts["scored"] += 1
        self.unsaved += 1
        if self.rate is None:
            changes = list(follow_lives(self.alarms, _records(result.events())))
        else:
            events = []
            if result.flags(self.rate).to_numpy().any():
                # These describe one step, and would be stale when the alarm closes.
                events = _records(result.events(self.rate).drop(columns=["other_cause", "summary"]))
            changes = list(follow_alarms(self.alarms, events, result.info["steps"]))
        for change, alarm in changes:
            self._print(change, alarm)
        if changes or self.unsaved >= SAVE_EVERY:
            self._save()

    def _skip(self, kind: str, cause: str) -> None:
        if self.catching_up and kind != "half-written":
            return  # Rows from before the restart were counted then.
        self.counts[kind] += 1
        if self.counts[kind] <= MAX_NOTICES:
            self.notify(f"notice: skipped a {kind} row: {cause}.")

    def _save(self) -> None:
        if self.state and self.unsaved:
            archive = archive_stream(self.stream)
            own = {"clock": asdict(self.clock), "alarms": self.alarms, "counts": self.counts}
            archive.header["watch"] = own | {"network": self.network}
            write_archive(self.state, archive)
            self.unsaved = 0

    def _print(self, change: str, alarm: Alarm) -> None:
        shown = {name: value for name, value in alarm.items() if name != "quiet"}
        self.emit(json.dumps({"event": change, "id": alarm["id"], **shown}))


def _records(events: pd.DataFrame) -> list[Alarm]:
    if len(events) == 0:
        return []
    return list(json.loads(events.to_json(orient="records", date_format="iso", date_unit="s")))
