"""From what a format found to a table of rates: zones, counters, units and steps, for all alike."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError
from gpuad.core.timegrid import regularise
from gpuad.io.files import headed, with_notices
from gpuad.io.measurements.counters import polled_rates, suspected_counters
from gpuad.io.options import Options
from gpuad.io.polls import Polls
from gpuad.io.units import counted_unit, parse_unit, per_second
from gpuad.io.zones import in_zone


@dataclass
class Found:
    """The series in a file. `counters` marks those that the format knows to be running totals."""

    series: pd.DataFrame | Polls
    unit: str | None = None
    notices: list[str] = field(default_factory=list)
    description: str = ""
    counters: np.ndarray | None = None
    are_rates: bool = False  # whether the format holds no running totals, and is on its steps

    def which_count(self, given: bool | None) -> np.ndarray:
        """For each series, whether it is a running total. What the user has `given` comes first."""
        if given is None and self.counters is not None:
            return self.counters
        names = self.series.names if isinstance(self.series, Polls) else self.series.columns
        return np.full(len(names), bool(given) and not self.are_rates)


def settle(found: Found, options: Options, name: str, exact: bool = False) -> pd.DataFrame:
    """With `exact`, each poll stays at its own time."""
    notices, step = list(found.notices), None if found.are_rates else options.step_ticks
    series, unit = as_rates(found, options, notices)
    if isinstance(series, Polls):
        table = series.as_written() if exact else series.to_table(step, notices)
    elif step and isinstance(series.index, pd.DatetimeIndex):
        values, times, repairs = regularise(series.to_numpy(float), series.index, step)
        table, notices = pd.DataFrame(values, times, series.columns), notices + repairs
    else:
        table = series
    if not isinstance(table.index, pd.DatetimeIndex):
        if step:
            raise InputError("the rows are numbered, not timed. Leave out --step.")
        if not table.index.is_unique:
            raise InputError("step numbers repeat. Add a time column, or check --series.")
        table = table.sort_index()
    if not exact and object in set(table.dtypes):
        table = table.astype(float)
    if options.counters is None and not found.are_rates:
        notices += suspected_counters(table)
    table.attrs = {"unit": unit} if unit else {}
    if found.description:
        table.attrs["reading"] = f"{name}: {found.description}"
    return with_notices(table, headed(name, notices) if name else notices)


def as_rates(
    found: Found, options: Options, notices: list[str]
) -> tuple[pd.DataFrame | Polls, str | None]:
    """The series in local time, with counters as rates, and their unit."""
    series, unit = found.series, found.unit
    if isinstance(series, Polls):
        series = series.in_zone(options.timezone, notices) if options.timezone else series
    elif options.timezone:
        series = series.set_axis(in_zone(series.index, options.timezone, notices))
    if (counters := found.which_count(options.counters)).any():
        polls = series if isinstance(series, Polls) else Polls.of_table(series)
        series = polled_rates(polls, counters, None, notices)
        unit = per_second(unit or counted_unit(polls.names)) if np.all(counters) else None
        wanted = parse_unit(options.unit or "")
        if not unit and wanted and wanted.base == "bit/s":
            notices.append(
                f"The counters do not all state what they count, so their rise a second is taken "
                f"to be in {wanted.text} as it stands. For octets, give --unit B/s."
            )
    return in_unit(series, unit, options.unit, notices), options.unit or unit


def in_unit(
    series: pd.DataFrame | Polls, unit: str | None, wanted: str | None, notices: list[str]
) -> pd.DataFrame | Polls:
    """Converted, if both units are known and measure the same."""
    own, other = parse_unit(unit or ""), parse_unit(wanted or "")
    if own and other and (factor := own.per(other)) != 1:
        if factor is None:
            notices.append(f"The file is in {unit}, and is taken to be in {wanted} as it stands.")
            return series
        notices.append(f"Converted {unit} to {wanted}.")
        if isinstance(series, Polls):
            return replace(series, values=series.values * factor)
        return series * factor
    return series
