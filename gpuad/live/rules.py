"""Which incidents are worth an alert, and when a series is under maintenance."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.events.causes import Cause
from gpuad.events.rules import SIGNS, Rules
from gpuad.io.options import step_length
from gpuad.live.alarms import Alarm

CAUSES = [cause.text for cause in Cause if cause]


@dataclass(frozen=True)
class Rule:
    """For the series and links whose names match one of the `series` patterns."""

    series: Sequence[str] = ("*",)
    min_size: float | None = None
    direction: str | None = None
    min_duration: str | None = None
    cause: Sequence[str] | None = None
    ignore: Sequence[tuple[Any, Any]] = ()

    def __post_init__(self) -> None:
        windows = Rules(min_size=self.min_size, direction=self.direction, ignore=self.ignore)
        windows.ignored(pd.DatetimeIndex([], tz="UTC") if self._has_times else pd.Index([0]))
        if self.min_duration is not None:
            step_length(self.min_duration, "--min-duration")
        if unknown := [cause for cause in self.cause or () if cause not in CAUSES]:
            raise InputError(f"--cause must be among {listing(CAUSES, 9)}, not {unknown[0]!r}.")

    @property
    def _has_times(self) -> bool:
        return not all(str(edge).isdigit() for window in self.ignore for edge in window)

    def matches(self, name: Any) -> bool:
        text = str(name)
        return any(text == pattern or fnmatchcase(text, pattern) for pattern in self.series)

    def passes(self, event: Alarm, step: int | None) -> bool:
        size = event["size"] or 0
        if abs(size) < (self.min_size or 0) or size * SIGNS[self.direction] < 0:
            return False
        if self.cause is not None and event["cause"] not in self.cause:
            return False
        if self.min_duration is None:
            return True
        if not isinstance(event["start"], str):
            raise InputError("the rows are numbered, not timed. Leave out --min-duration.")
        length = pd.Timestamp(event["end"]) - pd.Timestamp(event["start"]) + pd.Timedelta(step or 0)
        return bool(length >= step_length(self.min_duration))


@dataclass(frozen=True)
class Policy:
    """The first of `special` that matches a name overrides what it states. All windows count."""

    general: Rule = field(default_factory=Rule)
    special: Sequence[Rule] = ()
    zone: Any = None

    def admits(self, event: Alarm, step: int | None) -> bool:
        """Whether any series of a change, or any link of a fault, may raise this event."""
        names = event["series"] if event["cause"] == Cause.TRAFFIC.text else event["links"]
        names = (names or event["series"]) if self.special else [""]
        return any(
            self._rule_of(name).passes(event, step) and not self._hides(name, event)
            for name in names
        )

    def masked(self, rows: pd.DataFrame) -> pd.DataFrame:
        """With nothing observed during the windows, so that nothing is learned from them."""
        for rule in (rule for rule in (self.general, *self.special) if rule.ignore and len(rows)):
            if (during := Rules(ignore=rule.ignore).ignored(self._local(rows.index))).any():
                rows = rows.mask(np.outer(during, [rule.matches(name) for name in rows.columns]))
        return rows

    def _rule_of(self, name: Any) -> Rule:
        own = next((rule for rule in self.special if rule.matches(name)), self.general)
        stated = {each.name: getattr(own, each.name) for each in fields(Rule)}
        return replace(
            self.general, **{key: value for key, value in stated.items() if value is not None}
        )

    def _hides(self, name: Any, event: Alarm) -> bool:
        rules = (self.general, *(rule for rule in self.special if rule.matches(name)))
        if not (windows := [window for rule in rules for window in rule.ignore]):
            return False
        edges = [event["start"], event["end"]]
        times = self._local(pd.to_datetime(edges) if isinstance(edges[0], str) else pd.Index(edges))
        return bool(Rules(ignore=windows).ignored(times).all())

    def _local(self, times: pd.Index) -> pd.Index:
        return times.tz_convert(self.zone) if self.zone and getattr(times, "tz", None) else times
