"""Joining each step's events into incidents that open and close."""

from collections.abc import Iterator
from math import hypot
from typing import Any

from gpuad.events.runs import MAX_GAP

Alarm = dict[str, Any]
"""The columns of an event, with `id`, and `quiet`: the steps since it was last flagged."""


def follow_alarms(
    open_alarms: list[Alarm], events: list[Alarm], step: int
) -> Iterator[tuple[str, Alarm]]:
    """Update `open_alarms` with one step's events. Yield ("open" or "close", alarm)."""
    for alarm in open_alarms:
        alarm["quiet"] += 1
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
