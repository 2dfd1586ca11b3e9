"""The events that a watcher has announced and not yet closed."""

from collections.abc import Iterator
from math import hypot
from typing import Any

import pandas as pd

from gpuad.events.causes import Cause
from gpuad.events.lives.ledger import Ledger
from gpuad.events.lives.life import OPEN, Life
from gpuad.events.runs import MAX_GAP

Alarm = dict[str, Any]
"""The columns of an event, with `id`. One of flagged cells has the `quiet` steps since the last."""


def follow_lives(open_alarms: list[Alarm], events: list[Alarm]) -> Iterator[tuple[str, Alarm]]:
    """Update `open_alarms` with a stream's own events. Yield ("open" or "close", alarm)."""
    announced = {alarm["id"] for alarm in open_alarms}
    open_alarms[:] = [event for event in events if event["status"] == OPEN]
    for event in events:
        if event["id"] not in announced:
            yield "open", event
        if event["status"] != OPEN:
            yield "close", event


def adopt_alarms(open_alarms: list[Alarm], ledger: Ledger) -> None:
    """Have the `ledger` follow the alarms of flagged cells, so that each ends under its own id."""
    labels = ledger.labels
    for alarm in (alarm for alarm in open_alarms if "quiet" in alarm):
        flows, alternatives, links = (
            [place for place, name in enumerate(names) if _as_printed(name) in alarm[column]]
            for column, names in (
                ("series", labels.flow_names),
                ("alternatives", labels.flow_names),
                ("links", labels.link_names),
            )
        )
        last, size = ledger.steps - 1 - alarm["quiet"], alarm["size"]
        start, end = (_as_label(alarm[edge]) for edge in ("start", "end"))
        life = Life(alarm["id"], last, last, last, start, end, 1 if size > 0 else -1)
        life.flows, life.alternatives, life.links = flows, alternatives, links
        life.size, life.area, life.score = size, abs(size), alarm["score"]
        life.usual = alarm.get("usual") or 0.0
        life.members = {flow: [last, abs(size), 1] for flow in flows}
        others = (other for other in ledger.open if other.id != life.id)
        ledger.open = [
            *(o for o in others if o.cause != Cause.TRAFFIC or o.members.keys().isdisjoint(flows)),
            life,
        ]


def _as_printed(name: Any) -> Any:
    return list(name) if isinstance(name, tuple) else name


def _as_label(time: str | int) -> Any:
    return pd.Timestamp(time) if isinstance(time, str) else time


def follow_alarms(
    open_alarms: list[Alarm], events: list[Alarm], step: int
) -> Iterator[tuple[str, Alarm]]:
    """Update `open_alarms` with one step's flagged events. Yield ("open" or "close", alarm)."""
    for alarm in open_alarms:
        alarm["quiet"] = alarm.get("quiet", 0) + 1
    for number, event in enumerate(events):
        flows = event["series"] + event["alternatives"]
        known = next((a for a in open_alarms if any(flow in a["series"] for flow in flows)), None)
        if known is None:
            open_alarms.append({"id": f"{step}-{number}", **event, "quiet": 0})
            yield "open", open_alarms[-1]
            continue
        known.update(
            end=event["end"],
            size=max(known["size"], event["size"], key=abs),
            score=hypot(known["score"], event["score"]),
            quiet=0,
        )
        for column in ("series", "links"):
            fresh = [name for name in event[column] if name not in known[column]]
            known[column] = known[column] + [n for n in fresh if n not in known["alternatives"]]
    for alarm in [alarm for alarm in open_alarms if alarm["quiet"] > MAX_GAP]:
        open_alarms.remove(alarm)
        yield "close", alarm
