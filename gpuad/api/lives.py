"""A stream's incidents as the JSON and arrays of a saved file."""

from collections import deque
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.labels import Labels
from gpuad.core.routing import Routing
from gpuad.events.causes import Cause
from gpuad.events.lives.ledger import Ledger
from gpuad.events.lives.life import Life
from gpuad.storage.encoding import decode_index, encode_index


def encode_lives(lives: Sequence[Life]) -> list[dict[str, Any]]:
    return [
        asdict(life)
        | {"start": encode_times([life.start, life.end]), "members": list(life.members.items())}
        for life in lives
    ]


def decode_lives(saved: Sequence[dict[str, Any]]) -> list[Life]:
    lives = []
    for each in saved:
        start, end = decode_index(each["start"])
        causes = {name: Cause(each[name]) for name in ("cause", "other")}
        own = {"start": start, "end": end, "members": dict(each["members"])}
        fields: dict[str, Any] = each | causes | own
        lives.append(Life(**fields))
    return lives


def encode_ledger(ledger: Ledger) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    header = {
        "pause": ledger.pause,
        "steps": ledger.steps,
        "open": encode_lives(ledger.open),
        "times": encode_times(ledger.last_times()),
    }
    return header, {"ledger.recent": np.array(ledger.recent)}


def decode_ledger(
    header: dict[str, Any], arrays: dict[str, np.ndarray], routing: Routing, labels: Labels
) -> Ledger:
    times, lives = deque([decode_index(header["times"])]), decode_lives(header["open"])
    recent = list(arrays["ledger.recent"])
    return Ledger(routing, labels, header["pause"], header["steps"], lives, [], times, recent)


def encode_times(times: Sequence[Any]) -> dict[str, Any]:
    """Labels of steps. Times in several zones are put into that of the last."""
    if times and all(isinstance(time, pd.Timestamp) for time in times):
        zone = times[-1].tz
        if any(time.tz != zone for time in times):
            return encode_index(pd.to_datetime(list(times), utc=True).tz_convert(zone))
    return encode_index(pd.Index(times, tupleize_cols=False))
