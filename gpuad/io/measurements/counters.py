"""Cumulative counters as rates."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.core.rising import find_rising
from gpuad.core.timegrid import as_ticks
from gpuad.io.files import with_notices
from gpuad.io.measurements.increases import ABSURD_RATE_FACTOR, WIDTHS, find_rates
from gpuad.io.polls import Polls
from gpuad.io.units import per_second


def counter_rates(frame: pd.DataFrame, *, bits: int | None = None) -> pd.DataFrame:
    """Turn running totals, indexed by time, into their increase per second.

    Each rate is stamped at the end of its interval, so a column's first reading gives NaN, as
    does a reset. `bits` is the counters' width; by default, the least of 32, 53 and 64 that holds
    a column's readings.

    >>> times = pd.date_range("2024-01-01", periods=3, freq="10s")
    >>> counter_rates(pd.DataFrame({"a": [2**63, 2**63 + 1, 2**63 + 51]}, times))["a"].tolist()
    [nan, 0.1, 5.0]
    """
    if bits is not None and bits not in WIDTHS:
        raise InputError(f"bits must be one of {listing(WIDTHS)}, not {bits!r}.")
    notices, counters = list[str](), np.ones(frame.shape[1], bool)
    result = polled_rates(
        Polls.of_table(frame.astype(object)), counters, bits, notices
    ).as_written()
    result.attrs = dict(frame.attrs)
    if unit := per_second(frame.attrs.get("unit")):
        result.attrs["unit"] = unit
    return with_notices(result, notices)


def polled_rates(polls: Polls, counters: np.ndarray, bits: int | None, notices: list[str]) -> Polls:
    """The polls in order, with rates for the series that `counters` marks."""
    if not isinstance(polls.times, pd.DatetimeIndex) or polls.times.hasnans:
        raise InputError("Counters need a time on every row. Add one, or leave out --counters.")
    codes, times = pd.factorize(polls.times, sort=True)
    at = codes[polls.at]
    order = np.lexsort((at, polls.of))
    at, of, values = at[order], polls.of[order], polls.values[order]
    seconds = (as_ticks(times) - as_ticks(times[:1])) / 1e9
    rates, kept = np.full(len(at), np.nan), np.ones(len(at), bool)
    repairs: dict[str, dict[object, int]] = defaultdict(dict)
    edges = np.searchsorted(of, np.arange(len(polls.names) + 1))
    rates[~counters[of]] = values[~counters[of]]
    troubled = _fill_plain_rates(rates, values, seconds[at], of, counters & (bits is None))
    for series in np.flatnonzero(counters & troubled):
        name, rows = polls.names[series], np.arange(edges[series], edges[series + 1])
        totals, finite = _readings(values[rows], name)
        kept[rows] = np.diff(at[rows], append=-1) != 0
        rows = rows[finite]
        is_last = np.diff(at[rows], append=-1) != 0
        totals, rows = totals[is_last], rows[is_last]
        if len(totals) < 2:
            continue
        modulus = _modulus(name, totals, bits)
        rates[rows[1:]], counts = find_rates(totals, seconds[at[rows]], modulus)
        counts["readings gave way to a later one with the same time"] = int((~is_last).sum())
        for repair, count in counts.items():
            if count:
                repairs[repair][name] = count
    notices += [
        f"Counters: {sum(counts.values()):,} {repair}, in {listing(counts)}."
        for repair, counts in repairs.items()
    ]
    times = times.rename(polls.times.name)
    return replace(polls, times=times, at=at[kept], of=of[kept], values=rates[kept])


def _fill_plain_rates(
    rates: np.ndarray, totals: np.ndarray, seconds: np.ndarray, of: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """Fill in, at once, the `usable` series that rise at every even step. Return the others."""
    follows, elapsed = np.diff(of) == 0, np.diff(seconds)
    try:
        with np.errstate(all="ignore"):
            plain = np.diff(totals).astype(float) / elapsed
            is_sound = (totals[:-1] > 0).astype(bool) & (totals[1:] < 2**64).astype(bool)
            leaps = np.append(plain[:-1] > ABSURD_RATE_FACTOR * plain[1:], False)
    except (TypeError, ValueError, OverflowError):
        return np.ones(len(usable), bool)
    usual = np.median(elapsed[follows]) if follows.any() else 0
    is_sound &= (plain > 0) & (elapsed > 0) & (elapsed < 1.5 * usual) & ~leaps[: len(plain)]
    troubled = ~usable | (np.bincount(of[1:][follows & ~is_sound], minlength=len(usable)) > 0)
    rates[1:][follows & ~troubled[of[1:]]] = plain[follows & ~troubled[of[1:]]]
    return troubled


def suspected_counters(frame: pd.DataFrame) -> list[str]:
    """A notice if any columns that were taken for rates look like running totals."""
    rising = list(frame.columns[find_rising(frame.to_numpy(float))])
    return [f"{listing(rising)} hardly ever fall. For counters, pass --counters."] if rising else []


def exact_number(text: str) -> int | float:
    """Parse a reading without rounding a large whole number."""
    return int(text) if text.isdecimal() else float(text)


def _readings(values: np.ndarray, name: object) -> tuple[np.ndarray, np.ndarray]:
    """The finite readings as Python numbers, which subtract exactly, and which those are."""
    totals = values.astype(object)
    try:
        if values.dtype == object:
            totals[:] = [_python_number(total) for total in totals]
        rounded = totals.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"Counter {name} must hold only numbers: {error}.") from error
    finite = np.isfinite(rounded)
    negative = finite & (rounded < 0)
    # Pollers write -1 for a poll that failed.
    if negative.any() and (rounded[negative] != -1).any():
        raise InputError(
            f"{name} has negative values, so it is not a counter. Blank them, or leave "
            "out --counters."
        )
    return totals[finite & ~negative], finite & ~negative


def _python_number(value: object) -> object:
    if isinstance(value, str):
        return exact_number(value.strip())
    return value.item() if isinstance(value, np.generic) else value


def _modulus(name: object, totals: np.ndarray, bits: int | None) -> int:
    highest = totals.max()
    for width in (bits,) if bits else WIDTHS:
        if highest <= 2**width:
            return 1 << int(width)
    raise InputError(f"Counter {name} reaches {highest}, which does not fit in {width} bits.")
