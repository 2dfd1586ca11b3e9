"""From the incidents of each step to the lines and messages that the rules allow."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from gpuad.api.detection import Detection
from gpuad.core.errors import listing
from gpuad.live.alarms import Alarm, follow_alarms, follow_lives
from gpuad.live.rules import Policy
from gpuad.live.sinks.outbox import Message, Outbox

_IDENTITY = ("start", "cause", "series", "links")


@dataclass
class Announcer:
    """An incident is announced once it passes the rules, and closed only if it was announced.

    Messages are `held` until the state that gave them their ids is saved.
    """

    emit: Callable[[str], None]
    policy: Policy = field(default_factory=Policy)
    outboxes: list[Outbox] = field(default_factory=list)
    rate: float | None = None  # of flagged cells, to follow in place of the stream's incidents
    alarms: list[Alarm] = field(default_factory=list)
    told: dict[str, dict[str, Any]] = field(default_factory=dict)  # by id, what was said first
    held: list[Message] = field(default_factory=list)

    def follow(self, result: Detection, step: int | None) -> bool:
        """Take a step's result, and return whether anything was announced."""
        if self.rate is None:
            changes = list(follow_lives(self.alarms, _records(result.events())))
        else:
            events = []
            if result.flags(self.rate).to_numpy().any():
                # These describe one step, and would be stale when the alarm closes.
                events = _records(result.events(self.rate).drop(columns=["other_cause", "summary"]))
            changes = list(follow_alarms(self.alarms, events, result.info["steps"]))
        before = len(self.held)
        changed = {alarm["id"] for _, alarm in changes}
        unchanged = (("open", alarm) for alarm in self.alarms if alarm["id"] not in changed)
        for change, alarm in [*changes, *unchanged]:
            self._tell(alarm, step)
            if change == "close":
                self._close(alarm)
        return len(self.held) > before

    def close_all(self) -> None:
        for alarm in self.alarms:
            self._close(alarm)
        self.alarms = []

    def release(self) -> None:
        """Hand what is held to the sinks."""
        held, self.held = self.held, []
        for outbox in self.outboxes:
            outbox.add(held, self.open_messages())

    def drain(self, seconds: float) -> list[str]:
        """Wait for the sinks, and describe those that are not done."""
        deadline = time.monotonic() + seconds
        late = [box for box in self.outboxes if not box.drain(deadline)]
        return [
            f"{len(box.waiting())} for {box.name} ({box.last_failure or 'it is slow'})"
            for box in late
        ]

    def open_messages(self) -> list[Message]:
        pairs = ((alarm, self.told.get(alarm["id"])) for alarm in list(self.alarms))
        return [_message("open", alarm, first) for alarm, first in pairs if first]

    def encode(self) -> dict[str, Any]:
        waiting = {box.name: box.waiting() + self.held for box in self.outboxes}
        return {"alarms": self.alarms, "told": self.told, "waiting": waiting}

    def resume(self, saved: dict[str, Any]) -> list[str]:
        """The inverse of `encode`. Returns notices."""
        self.alarms = saved["alarms"]
        # A state from before there were rules has announced every alarm.
        self.told = saved.get("told", {alarm["id"]: _identity(alarm) for alarm in self.alarms})
        waiting = dict(saved.get("waiting", {}))
        for outbox in self.outboxes:
            outbox.add(waiting.pop(outbox.name, []), self.open_messages())
        return [
            f"{len(left)} events for {name} are dropped, since that sink is not given."
            for name, left in waiting.items()
            if left
        ]

    def _tell(self, alarm: Alarm, step: int | None) -> None:
        now, first = _identity(alarm), self.told.get(alarm["id"])
        if first is None and self.policy.admits(alarm, step):
            self.told[alarm["id"]] = now
            self._announce("open", alarm)
        elif first and first["cause"] != now["cause"]:
            # Alerts are routed by their cause, so the sinks must hear of a new one.
            self.told[alarm["id"]] = now
            self.held.append(_message("update", alarm, now) | {"former": first})

    def _close(self, alarm: Alarm) -> None:
        if alarm["id"] in self.told:
            self._announce("close", alarm)
            del self.told[alarm["id"]]

    def _announce(self, change: str, alarm: Alarm) -> None:
        self.emit(json.dumps(_line(change, alarm)))
        self.held.append(_message(change, alarm, self.told[alarm["id"]]))


def _identity(alarm: Alarm) -> dict[str, Any]:
    return {name: alarm.get(name, "traffic") for name in _IDENTITY}


def _line(change: str, alarm: Alarm) -> dict[str, Any]:
    shown = {name: value for name, value in alarm.items() if name != "quiet"}
    return {"event": change, "id": alarm["id"], **shown}


def _message(change: str, alarm: Alarm, first: dict[str, Any]) -> Message:
    summary = f"Flagged since {alarm['start']}: {listing(alarm['series'])}."
    return (
        {"cause": "traffic", "usual": None, "summary": summary}
        | _line(change, alarm)
        | {"first": first}
    )


def _records(events: pd.DataFrame) -> list[Alarm]:
    if len(events) == 0:
        return []
    return list(json.loads(events.to_json(orient="records", date_format="iso", date_unit="s")))
