"""Series that each have labels and times of their own, as time series databases give them."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.io.polls import Polls
from gpuad.io.settling import Found

METRIC = "__name__"
MAX_SECONDS = 2**33

_COUNTER = re.compile(
    r"[^:]*_(total|bucket)|if(HC)?(In|Out)(Octets|\w*Pkts|Errors|Discards|UnknownProtos)"
)
_BYTES = re.compile(r"[^:]*_bytes_total|if(HC)?(In|Out)Octets")
_LEADING_LABELS = ("instance", "source", "src", "ifName", "device")
# These usually repeat what `instance` and `ifName` say, so they are used only to break ties.
_SPARE_LABELS = ("ifDescr", "ifIndex", "ifAlias", "job")


class Labelled(NamedTuple):
    """Values are numbers, their text, or None."""

    labels: dict[str, str]
    seconds: Sequence[float]
    values: Sequence[Any]


def gather(series: list[Labelled], notices: list[str], names: list[str] | None = None) -> Found:
    """One set of polls, in UTC. Series with the same labels are parts of one."""
    if not series:
        raise InputError("it holds no series. Check the query's labels and time range.")
    labels = [{str(key): str(value) for key, value in one.labels.items()} for one in series]
    codes, distinct = pd.factorize(pd.Index(names or names_from_labels(labels), dtype=object))
    if any(len(one.seconds) != len(one.values) for one in series):
        raise InputError("a series has more times than values, or fewer. Export it again.")
    seconds = np.array([time for one in series for time in one.seconds], dtype=float)
    if seconds.ndim != 1 or not (
        len(seconds) and seconds.min() >= 0 and seconds.max() < MAX_SECONDS
    ):
        raise InputError("it needs samples, with times since 1970. Export it again, unchanged.")
    at, milliseconds = pd.factorize(np.rint(seconds * 1000).astype(np.int64), sort=True)
    times = pd.to_datetime(milliseconds, unit="ms", utc=True).rename("time")
    of = np.repeat(codes, [len(one.values) for one in series])
    values = _numbers([value for one in series for value in one.values])
    metrics = [labels[first].get(METRIC, "") for first in np.unique(codes, return_index=True)[1]]
    return Found(
        Polls(times, at, pd.Index(list(distinct)), of, values),
        "B" if all(map(_BYTES.fullmatch, set(metrics))) else None,
        notices,
        counters=np.array([bool(_COUNTER.fullmatch(metric)) for metric in metrics]),
    )


def names_from_labels(labels: list[dict[str, str]]) -> list[str]:
    """Join the values of the labels in which the series differ."""
    return _names(labels, *telling_labels(labels))


def telling_labels(labels: list[dict[str, str]]) -> tuple[list[str], str]:
    """The labels that tell the series apart, and what to join their values with."""
    keys = {key for one in labels for key in one}
    varying = {key for key in keys if len({one.get(key, "") for one in labels}) > 1}
    ordinary = sorted(varying - {*_LEADING_LABELS, *_SPARE_LABELS, METRIC})
    chosen = [key for key in (*_LEADING_LABELS, *ordinary, METRIC) if key in varying]
    spare = [key for key in _SPARE_LABELS if key in varying]
    count = len({frozenset(item for item in one.items() if item[1]) for one in labels})
    for used in (chosen + spare[:extra] for extra in range(len(spare) + 1)):
        joint = ">" if used in (["source", "destination"], ["src", "dst"]) else ":"
        if len(set(_names(labels, used, joint))) == count:
            return used, joint
    raise InputError("series with different labels would get one name. Keep fewer labels.")


def _names(labels: list[dict[str, str]], keys: list[str], joint: str) -> list[str]:
    joined = (joint.join(one[key] for key in keys if one.get(key)) for one in labels)
    return [name or one.get(METRIC, "value") for name, one in zip(joined, labels, strict=True)]


def _numbers(values: list[Any]) -> np.ndarray:
    """Floats, or Python numbers if a float would round any. Infinities are missing."""
    floats = np.array(values, dtype=object).astype(float)
    if floats.shape != (len(values),):
        raise InputError("its values must be single numbers. Export it again, unchanged.")
    floats[np.isinf(floats)] = np.nan
    if not (large := np.flatnonzero(floats >= 2**53)).size:
        return floats
    exact = floats.astype(object)
    exact[floats % 1 == 0] = [int(value) for value in floats[floats % 1 == 0]]
    exact[large] = [int(values[i] if str(values[i]).isdecimal() else floats[i]) for i in large]
    return exact
