"""What a user may say about how to read a file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import timedelta

import pandas as pd

from gpuad.core.errors import InputError
from gpuad.core.observation import require_unit
from gpuad.io.zones import find_zone

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Options:
    """See `read_measurements`."""

    time: Names = None
    series: Names = None
    value: Names = None
    layout: str | None = None
    step: str | timedelta | None = None
    counters: bool | None = None
    unit: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    timezone: str | None = None
    keys: Names = None
    sampling_rate: float | None = None

    def __post_init__(self) -> None:
        _require_choice("--decimal", self.decimal, ".", ",")
        _require_choice("--date-order", self.date_order, "dmy", "mdy")
        _require_choice("--layout", self.layout, "wide", "long")
        require_unit(self.unit)
        if self.layout == "wide" and self.series:
            raise InputError("--series names the columns of a long table. Leave out --layout wide.")
        if self.timezone:
            find_zone(self.timezone)
        if self.step is not None:
            step_length(self.step)

    @property
    def step_ticks(self) -> int | None:
        """In nanoseconds."""
        return None if self.step is None else step_length(self.step).value

    def unused(self, used: Sequence[str]) -> list[str]:
        """The flags that were given, other than those for the fields in `used`."""
        names = (field.name for field in fields(self) if getattr(self, field.name))
        return ["--" + name.replace("_", "-") for name in names if name not in used]


def step_length(step: str | timedelta, flag: str = "--step") -> pd.Timedelta:
    try:
        length = pd.Timedelta(_capitalised(step)).as_unit("ns")
    except (ValueError, OverflowError, AttributeError):
        length = pd.Timedelta(0)
    if not length >= pd.Timedelta(seconds=1):
        raise InputError(
            f"{flag} must be a second or more with its unit, as in 5min, not {step!r}."
        )
    return length


def _capitalised(step: str | timedelta) -> str | timedelta:
    """pandas wants days and weeks in capitals, and would take a bare number for nanoseconds."""
    if isinstance(step, timedelta):
        return step
    return (
        ""
        if str(step).isdigit()
        else re.sub(r"(?<=\d)[dw]\b", lambda unit: unit[0].upper(), str(step))
    )


def _require_choice(flag: str, value: str | None, *choices: str) -> None:
    if value is not None and value not in choices:
        raise InputError(f"{flag} must be {' or '.join(map(repr, choices))}, not {value!r}.")
