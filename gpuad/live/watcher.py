"""Turning a source's rows into steps, and their incidents into lines of JSON."""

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
from gpuad.core.polling import find_strays, polling_step
from gpuad.core.timegrid import as_ticks
from gpuad.core.timeline import LateRow
from gpuad.io.topology import Topology
from gpuad.live.alarms import Alarm, adopt_alarms, follow_alarms, follow_lives
from gpuad.live.clock import MAX_GAP_STEPS, Clock
from gpuad.live.sources.batch import Batch, Known
from gpuad.storage.archive import write_archive

SAVE_EVERY = 100
MAX_NOTICES = 3
KINDS = ("scored", "incomplete", "duplicate", "late", "stray", "malformed", "half-written")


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
    names: pd.Index = field(default_factory=lambda: pd.Index([]))  # of the latest rows
    attrs: dict[str, Any] = field(default_factory=dict)
    used: bool = False  # whether any row of this run was scored, now or before
    first_loss: str = ""
    skipped: Counter[str] = field(default_factory=Counter)  # in this run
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

    def take(self, batch: Batch) -> None:
        """Score a source's new rows."""
        for notice in batch.notices:
            self.notify(f"notice: {notice}")
        for kind, cause in batch.skipped:
            self._skip(kind, cause)
        rows = batch.rows
        self.names, self.attrs, values = rows.columns, rows.attrs, rows.to_numpy(float)
        is_timed = isinstance(rows.index, pd.DatetimeIndex)
        ticks = as_ticks(rows.index) if is_timed else rows.index
        begins = _first_believable(ticks) if is_timed and self.clock.last is None else -np.inf
        for time, tick, row in zip(rows.index, map(int, ticks), values, strict=True):
            if tick < begins:
                self._skip("stray", f"{time} is far from the other rows")
            elif np.isinf(row).any():
                self._skip("malformed", f"{time} has an infinite value")
            elif not is_timed:
                self._place_numbered(tick, row)
            elif self.catching_up and self.clock.steps_to(tick) <= 0:
                self.used = True
            else:
                self._place_timed(time, tick, row)
        self._save()

    def finish(self) -> None:
        """With no state to resume from, the end of the input closes every event."""
        if not self.used and (self.first_loss or not self.catching_up):
            raise InputError(f"No row could be used: {self.first_loss or 'there were none'}.")
        for alarm in () if self.state else self.alarms:
            self._print("close", alarm)

    def describe_counts(self) -> str:
        counts = (f"{self.counts[kind]:,} {kind}" for kind in KINDS if self.counts[kind])
        return f"Rows: {', '.join(counts) or 'none'}."

    @property
    def known(self) -> Known:
        """What its source may rely on."""
        labels, timeline = self.stream._labels, self.stream._timeline
        names = frozenset(() if labels is None else labels.link_names)
        last = self.clock.last if self.catching_up else None
        return Known(
            names, timeline.step if timeline else None, last, self.stream._unit, bool(self.state)
        )

    def _place_numbered(self, number: int, values: np.ndarray) -> None:
        clock = self.clock.numbered(number)
        gap = 0 if self.clock.last is None else number - self.clock.last
        if gap <= 0 and self.clock.last is not None:
            self.used |= self.catching_up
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
        names, known = self.names, self.stream._labels
        if isinstance(self.new_routing, Topology):
            self.new_routing = self.new_routing.routing(names if known is None else known.links)
        frame = pd.DataFrame(rows, times, names)
        frame.attrs = self.attrs
        result = self.stream.update(frame, routing=self.new_routing)
        self.new_routing = None
        return result

    def _report(self, result: Detection) -> None:
        self.catching_up, self.used = False, True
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
        if self.catching_up and kind in ("late", "duplicate"):
            return
        self.first_loss = self.first_loss or cause
        self.skipped[kind] += 1
        # A file is read from its start again, so its first faults were counted before the restart.
        if not self.catching_up or kind == "half-written" or self.skipped[kind] > self.counts[kind]:
            self.counts[kind] += 1
            if self.counts[kind] <= MAX_NOTICES:
                what = "left a cell missing" if kind == "incomplete" else f"skipped a {kind} row"
                self.notify(f"notice: {what}: {cause}.")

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


def _first_believable(ticks: np.ndarray) -> float:
    """The stream itself sees to the stray times that come later."""
    if len(np.unique(ticks)) < 3:
        return -np.inf
    return int(ticks[~find_strays(ticks // polling_step(ticks))].min())


def _records(events: pd.DataFrame) -> list[Alarm]:
    if len(events) == 0:
        return []
    return list(json.loads(events.to_json(orient="records", date_format="iso", date_unit="s")))
