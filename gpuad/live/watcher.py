"""The loop of `gpuad watch`: rows become steps, their incidents are announced, and all is saved."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from datetime import tzinfo
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpuad.api.detection import Detection
from gpuad.api.stream import Stream
from gpuad.backend.memory import release_freed_memory
from gpuad.core.errors import InputError
from gpuad.core.polling import find_strays, polling_step
from gpuad.core.timegrid import as_ticks
from gpuad.core.timeline import LateRow
from gpuad.io.topology import Topology
from gpuad.live.alarms import adopt_alarms
from gpuad.live.announcer import Announcer
from gpuad.live.clock import MAX_GAP_STEPS, Clock
from gpuad.live.keeper import Keeper
from gpuad.live.sinks.metrics import Metrics
from gpuad.live.sources.batch import Batch, Known
from gpuad.live.stopping import Stopper
from gpuad.methods.auto.causal.engine import Engine

SAVE_EVERY, RELEASE_EVERY = 100, 50  # steps
MAX_NOTICES, MAX_REMEMBERED_NOTICES = 3, 1000
KINDS = ("scored", "incomplete", "duplicate", "late", "stray", "malformed", "half-written")


@dataclass
class Watcher:
    """It prints, then saves, then delivers. A kill may repeat an event, but never loses one."""

    stream: Stream
    announcer: Announcer
    notify: Callable[[str], None]
    state: Path | None = None
    zone: tzinfo | None = None
    network: str | None = None  # a digest of the file that gave the routing
    new_routing: Any = None  # for the next row
    metrics: Metrics | None = None
    source: dict[str, Any] = field(default_factory=dict)  # what its source keeps over a restart
    clock: Clock = field(default_factory=Clock)
    counts: Counter[str] = field(default_factory=Counter)
    catching_up: bool = False

    def __post_init__(self) -> None:
        self._stopper, self._said = Stopper(), set[str]()
        self._rows, self._rows_left = pd.DataFrame(), 0
        self._used, self._first_loss, self._skipped = False, "", Counter[str]()
        self._unsaved, self._delivered = 0, 0
        self._keeper = Keeper(self.state) if self.state else None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Save at the end of the block, also if a signal ends it."""
        with self._stopper.listening():
            try:
                yield
            except SystemExit:
                self._save(whole=True)
                raise
            finally:
                for outbox in self.announcer.outboxes:
                    outbox.close()
                if self.counts:
                    self.notify(self.describe_counts())

    def resume(self, saved: dict[str, Any] | None) -> None:
        """Go on from what was `saved` with the stream, if it was a watcher that saved it."""
        if saved is None:
            if (timeline := self.stream._timeline) and not timeline.resumes:
                self.clock, self.catching_up = Clock(timeline.last, timeline.step), True
            return
        with self._stopper.whole():
            self._take_up(self._keeper.replay(self.stream, saved) if self._keeper else saved)

    def _take_up(self, saved: dict[str, Any]) -> None:
        self.clock, self.source = Clock(**saved["clock"]), saved.get("source", {})
        self.counts, self.catching_up = Counter(saved["counts"]), True
        for notice in self.announcer.resume(saved):
            self.notify(f"notice: {notice}")
        # The stream may have learned other routes since, which the same file must not undo.
        if saved.get("network") == self.network:
            self.new_routing = None
        self.network = self.network or saved.get("network")
        if self.announcer.rate is None and self.stream._engine is not None:
            adopt_alarms(self.announcer.alarms, self.stream._engine.ledger)

    def begin_with(self, stream: Stream, clock: Clock) -> None:
        """Take a stream that has learned up to this clock."""
        with self._stopper.whole():
            self.stream, self.clock, self.catching_up, self._unsaved = stream, clock, True, 1
            self._save(whole=True)

    def take(self, batch: Batch) -> None:
        """Score a source's new rows."""
        for notice in batch.notices:
            if notice not in self._said:
                self.notify(f"notice: {notice}")
            self._said = {notice, *(self._said if len(self._said) < MAX_REMEMBERED_NOTICES else ())}
        for kind, cause in batch.skipped:
            self._skip(kind, cause)
        if isinstance(engine := self.stream._engine, Engine):
            # A wide stream takes seconds to learn its noise, which no alert should wait for.
            engine.defers = True
            with self._stopper.whole():
                engine.catch_up()
        if len(batch.rows):
            self._score(self.announcer.policy.masked(batch.rows))
        self._save(idle=not len(batch.rows))

    def finish(self, patience: float) -> list[str]:
        """Wait so many seconds for the sinks, and describe what they have not taken.

        With no state to resume from, the end of the input closes every event.
        """
        if not self._used and (self._first_loss or not self.catching_up):
            raise InputError(f"No row could be used: {self._first_loss or 'there were none'}.")
        if not self.state:
            self.announcer.close_all()
        self._save(whole=True)
        undelivered = self.announcer.drain(patience)
        self._save(whole=True)
        return undelivered

    def _score(self, rows: pd.DataFrame) -> None:
        self._rows, self._rows_left = rows, len(rows)
        is_timed = isinstance(rows.index, pd.DatetimeIndex)
        ticks = as_ticks(rows.index) if is_timed else rows.index
        begins = _first_believable(ticks) if is_timed and self.clock.last is None else -np.inf
        for time, tick, row in zip(rows.index, map(int, ticks), rows.to_numpy(float), strict=True):
            self._rows_left -= 1
            with self._stopper.whole():
                if tick < begins:
                    self._skip("stray", f"{time} is far from the other rows")
                elif not is_timed:
                    self._place_numbered(tick, row)
                elif self.catching_up and self.clock.steps_to(tick) <= 0:
                    self._used = True
                else:
                    self._place_timed(time, tick, row)

    def describe_counts(self) -> str:
        counts = (f"{self.counts[kind]:,} {kind}" for kind in KINDS if self.counts[kind])
        return f"Rows: {', '.join(counts) or 'none'}."

    @property
    def known(self) -> Known:
        """What its source may rely on."""
        labels, timeline = self.stream._labels, self.stream._timeline
        names = tuple(() if labels is None else labels.link_names)
        last = self.clock.last if self.catching_up else None
        return Known(
            names, timeline.step if timeline else None, last, self.stream._unit, bool(self.state)
        )

    def _place_numbered(self, number: int, values: np.ndarray) -> None:
        clock = self.clock.numbered(number)
        gap = 0 if self.clock.last is None else number - self.clock.last
        if gap <= 0 and self.clock.last is not None:
            self._used |= self.catching_up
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
        names, known = self._rows.columns, self.stream._labels
        if isinstance(self.new_routing, Topology):
            self.new_routing = self.new_routing.routing(names if known is None else known.links)
        frame = pd.DataFrame(rows, times, names)
        frame.attrs = self._rows.attrs
        result = self.stream.update(frame, routing=self.new_routing)
        if self._keeper:
            self._keeper.note(frame, replayable=self.new_routing is None)
        self.new_routing, self._unsaved = None, self._unsaved + 1
        return result

    def _report(self, result: Detection) -> None:
        self.catching_up, self._used = False, True
        self.counts["scored"] += 1
        announced = self.announcer.follow(result, self.clock.step)
        if self.metrics:
            self.metrics.observe(result, is_latest=not self._rows_left)
        if announced or self._unsaved >= SAVE_EVERY:
            self._save()
        if self.counts["scored"] % RELEASE_EVERY == 0:
            release_freed_memory()

    def _skip(self, kind: str, cause: str) -> None:
        if self.catching_up and kind in ("late", "duplicate"):
            return
        self._first_loss = self._first_loss or cause
        self._skipped[kind] += 1
        # A file is read from its start again, so its first faults were counted before the restart.
        if (
            not self.catching_up
            or kind == "half-written"
            or self._skipped[kind] > self.counts[kind]
        ):
            self.counts[kind] += 1
            if self.counts[kind] <= MAX_NOTICES:
                what = "left a cell missing" if kind == "incomplete" else f"skipped a {kind} row"
                self.notify(f"notice: {what}: {cause}.")

    def _save(self, whole: bool = False, idle: bool = False) -> None:
        delivered, keeper = sum(box.delivered for box in self.announcer.outboxes), self._keeper
        news = bool(self._unsaved or delivered > self._delivered)
        with self._stopper.whole():
            if keeper and whole and (news or keeper.has_journal):
                keeper.save_whole(self.stream, self._describe())
            elif keeper:
                keeper.save(self.stream, self._describe, news, idle)
            self._unsaved, self._delivered = 0, delivered
        self.announcer.release()

    def _describe(self) -> dict[str, Any]:
        own = {"clock": asdict(self.clock), "counts": self.counts, "source": self.source}
        # A routing that no row has used yet must still be new after a restart.
        network = self.network if self.new_routing is None else None
        return own | self.announcer.encode() | {"network": network}


def _first_believable(ticks: np.ndarray) -> float:
    """The stream itself sees to the stray times that come later."""
    if len(np.unique(ticks)) < 3:
        return -np.inf
    return int(ticks[~find_strays(ticks // polling_step(ticks))].min())
