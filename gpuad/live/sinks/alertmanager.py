"""Alerts for Alertmanager's API, version 2."""

import time
from typing import Any

import pandas as pd

from gpuad.core.errors import listing
from gpuad.core.text import shortened
from gpuad.live.http import Endpoint
from gpuad.live.sinks.outbox import RENEW_SECONDS, Message, Sink

ALERT_NAME = "TrafficAnomaly"
# An alert that misses so many renewals resolves by itself, as Prometheus' own do.
RENEWALS_TO_MISS = 4
# Alertmanager tells no one of an alert that resolves within its group_wait, 30 s by default.
LEAST_FIRING_SECONDS = 40.0
CLOCK_ERROR_SECONDS = 5
NAMES_IN_A_LABEL, NAMES_IN_A_NOTE = 6, 50


class Alertmanager(Sink):
    """An alert is known by its labels, so they stay as they were unless the cause changes."""

    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._fired: dict[str, float] = {}

    def due(self, message: Message) -> float:
        fired = self._fired.get(message["id"]) if message["event"] == "close" else None
        return fired + LEAST_FIRING_SECONDS if fired else 0

    def send(self, message: Message) -> None:
        # An end that still lies ahead by Alertmanager's clock would not resolve an alert.
        past = time.time() - CLOCK_ERROR_SECONDS
        if message["event"] == "close":
            self._endpoint.post("/api/v2/alerts", json=[_alert(message, past)])
            self._fired.pop(message["id"], None)
            return
        self.renew([message])
        self._fired[message["id"]] = time.monotonic()
        if former := message.get("former"):
            self._endpoint.post("/api/v2/alerts", json=[_alert(message | {"first": former}, past)])

    def renew(self, open_now: list[Message]) -> None:
        end = time.time() + RENEWALS_TO_MISS * RENEW_SECONDS
        self._endpoint.post("/api/v2/alerts", json=[_alert(message, end) for message in open_now])


def join_names(names: list[Any], most: int = NAMES_IN_A_LABEL) -> str:
    return listing((shortened(name, 120) for name in names), most)


def _alert(message: Message, end: float) -> dict[str, Any]:
    first = message["first"]
    labels = {"alertname": ALERT_NAME, "id": message["id"], "cause": first["cause"]}
    labels |= {name: join_names(first[name]) for name in ("series", "links") if first[name]}
    notes = {
        name: str(message[name]) for name in ("summary", "start", "end", "size", "usual", "score")
    }
    notes |= {name: join_names(message[name], NAMES_IN_A_NOTE) for name in ("series", "links")}
    alert = {
        "labels": labels,
        "annotations": notes,
        "endsAt": pd.Timestamp(end, unit="s", tz="UTC").round("ms").isoformat(),
    }
    start = pd.Timestamp(first["start"]) if isinstance(first["start"], str) else None
    # A time with no zone, or one ahead of our clock, is left to Alertmanager.
    if start is not None and start.tz is not None and start.timestamp() < min(end, time.time()):
        alert["startsAt"] = start.isoformat()
    return alert
