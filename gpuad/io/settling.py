"""From what a format found to a table of rates: zones, counters, units and steps, for all alike."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.core.timegrid import regularise
from gpuad.io.files import headed, with_notices
from gpuad.io.measurements.counters import polled_rates, suspected_counters
from gpuad.io.options import Options
from gpuad.io.polls import Polls
from gpuad.io.tables.header import TOTALS
from gpuad.io.tables.headings import heading
from gpuad.io.units import Unit, counted_unit, parse_unit, per_second, unconverted
from gpuad.io.zones import in_zone

SAMPLED_ROWS = 100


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
    notices += _repeated_sums(table)
    table.attrs = {"unit": unit} if unit else {}
    if found.description:
        table.attrs["reading"] = f"{name}: {found.description}"
    return with_notices(table, headed(name, notices) if name else notices)


def as_rates(
    found: Found, options: Options, notices: list[str]
) -> tuple[pd.DataFrame | Polls, str | None]:
    """The series in local time, with counters as rates, and their unit."""
    series, unit, wanted = found.series, found.unit, parse_unit(options.unit or "")
    if isinstance(series, Polls):
        series = series.in_zone(options.timezone, notices) if options.timezone else series
    elif options.timezone:
        series = series.set_axis(in_zone(series.index, options.timezone, notices))
    if (counters := found.which_count(options.counters)).any():
        polls = series if isinstance(series, Polls) else Polls.of_table(series)
        series = polled_rates(polls, counters, None, notices)
        unit = per_second(unit or counted_unit(polls.names)) if np.all(counters) else None
        if not unit and wanted and wanted.base == "bit/s":
            series = _octets_in(series, counters, wanted, notices)
    elif not unit and wanted and wanted.base in ("bit", "bit/s"):
        names = series.names if isinstance(series, Polls) else series.columns
        if of_bytes := [name for name in names if counted_unit([name])]:
            notices.append(
                f"{listing(of_bytes)} seem to hold bytes, but are taken to be in {wanted.text} as "
                "they stand. Give --unit B for the bytes of each step, --unit B/s for a rate, or "
                "--counters for running totals."
            )
    return in_unit(series, unit, options.unit, notices), options.unit or unit


def _octets_in(rates: Polls, counters: np.ndarray, wanted: Unit, notices: list[str]) -> Polls:
    """With the rates of those `counters` whose names say that they count bytes converted."""
    of_bytes = counters & [bool(counted_unit([name])) for name in rates.names]
    if not of_bytes.any():
        notices.append(
            f"The counters do not all state what they count, so their rise a second is taken "
            f"to be in {wanted.text} as it stands. For octets, give --unit B/s."
        )
        return rates
    if not of_bytes.all():
        notices.append(unconverted(rates.names[~of_bytes], wanted))
    factors = np.where(of_bytes, Unit("B/s", 1.0, "B/s").per(wanted) or 1, 1)
    return replace(rates, values=rates.values * factors[rates.of])


def _repeated_sums(table: pd.DataFrame) -> list[str]:
    """A notice for a series that is named as a total, and is one."""
    for name in (name for name in table.columns if heading(str(name)) in TOTALS):
        rows = table.head(SAMPLED_ROWS).astype(float)
        if (abs(rows.sum(axis=1) - 2 * rows[name]) <= 0.01 * abs(rows[name])).mean() > 0.5:
            return [
                f"{name} is the sum of the other series, so an event can count a change twice. "
                "Name the others with --value."
            ]
    return []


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
