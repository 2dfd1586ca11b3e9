"""Cumulative counters as rates."""

from collections import defaultdict

import numpy as np
import pandas as pd

from gpuad.core.errors import InputError, listing
from gpuad.io.reading import with_notices

# SNMP counters have 32 or 64 bits. Prometheus's exporter wraps the latter at 2^53 to fit a float.
WIDTHS = (32, 53, 64)
# A fall is a wrap if it implies at most this many times the highest rate of the polls nearby,
PLAUSIBLE_RATE_FACTOR = 3
NEARBY_POLLS = 6
# or if it implies so small a share of the range that a reset would rarely look like it.
PLAUSIBLE_RANGE_SHARE = 1e-3

_WRAPS = "wraps were undone"
_RESETS = "steps at a reset were left missing"
_REPEATS = "repeated readings were taken for missed polls and left missing"
_TOO_FAST = (
    "falls came so often that the readings may not be running totals, or may wrap more than "
    "once between polls and need 64-bit counters"
)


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
    if not isinstance(frame.index, pd.DatetimeIndex) or frame.index.hasnans:
        raise InputError("Counters need a time on every row. Add one, or leave out --counters.")
    frame = frame.sort_index(kind="stable")
    times = frame.index.unique()
    rows = times.get_indexer(frame.index)
    seconds = (times - times.min()).total_seconds().to_numpy() if len(times) else np.empty(0)

    rates = np.full((len(times), frame.shape[1]), np.nan)
    repairs: dict[str, dict[object, int]] = defaultdict(dict)
    for position, (name, column) in enumerate(frame.items()):
        totals, present = _readings(column)
        polled = rows[present]
        last_at_its_time = np.diff(polled, append=-1) != 0
        totals, polled = totals[last_at_its_time], polled[last_at_its_time]
        if len(totals) < 2:
            continue
        modulus = _modulus(name, totals.max(), bits)
        rates[polled[1:], position], counts = _rates(totals, seconds[polled], modulus)
        counts["readings gave way to a later one with the same time"] = (~last_at_its_time).sum()
        for repair, count in counts.items():
            if count:
                repairs[repair][name] = count

    result = pd.DataFrame(rates, times, frame.columns)
    result.attrs = dict(frame.attrs)
    notices = [
        f"Counters: {sum(counts.values()):,} {repair}, in {listing(counts)}."
        for repair, counts in repairs.items()
    ]
    return with_notices(result, notices)


def suspected_counters(frame: pd.DataFrame) -> list[str]:
    """A notice if any columns that were taken for rates look like running totals."""
    columns = zip(frame.columns, frame.to_numpy().T, strict=True)
    rising = [name for name, values in columns if _only_rises(values)]
    return [f"{listing(rising)} hardly ever fall. For counters, pass --counters."] if rising else []


def exact_number(text: str) -> int | float:
    """Parse a reading without rounding a large whole number."""
    return int(text) if text.isdecimal() else float(text)


def _only_rises(values: np.ndarray) -> bool:
    changes = np.diff(values[~np.isnan(values)])
    rises = np.count_nonzero(changes > 0)
    return bool(rises >= 8 and np.count_nonzero(changes < 0) <= 0.02 * rises)


def _readings(column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The finite readings as Python numbers, which subtract exactly, and their rows."""
    rows = np.flatnonzero(column.notna())
    totals = column.iloc[rows].to_numpy(dtype=object, copy=True)
    try:
        if not pd.api.types.is_numeric_dtype(column):
            totals[:] = [_python_number(total) for total in totals]
        rounded = totals.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"Counter {column.name} must hold only numbers: {error}.") from error
    finite = np.isfinite(rounded)
    if (rounded[finite] < 0).any():
        raise InputError(
            f"{column.name} has negative values, so it is not a counter. Blank them, or leave "
            "out --counters."
        )
    return totals[finite], rows[finite]


def _python_number(value: object) -> object:
    if isinstance(value, str):
        return exact_number(value.strip())
    return value.item() if isinstance(value, np.generic) else value


def _modulus(name: object, highest: float, bits: int | None) -> int:
    for width in (bits,) if bits else WIDTHS:
        if highest <= 2**width:
            return 1 << int(width)
    raise InputError(f"Counter {name} reaches {highest}, which does not fit in {width} bits.")


def _rates(
    totals: np.ndarray, seconds: np.ndarray, modulus: int
) -> tuple[np.ndarray, dict[str, int]]:
    """One counter's rate in each interval, and how many repairs of each kind it took."""
    increases, elapsed = np.diff(totals).astype(float), np.diff(seconds)
    falls = np.flatnonzero(increases < 0)
    increases[falls] = np.nan
    # Failed polls saved as zero end in a leap back to the old total, which is not traffic.
    zero_runs = _runs(totals == 0)
    for first, after in zero_runs[(zero_runs[:, 0] > 0) & (zero_runs[:, 1] < len(totals))]:
        if totals[after] >= totals[first - 1]:
            increases[first - 1 : after] = np.nan
            falls = falls[falls != first - 1]

    plain_rates = np.nan_to_num(increases / elapsed)
    wraps = 0
    for fall in falls:
        nearby = plain_rates[max(fall - NEARBY_POLLS, 0) : fall + NEARBY_POLLS + 1].max()
        wrapped = modulus - totals[fall] + totals[fall + 1]
        plausible = PLAUSIBLE_RATE_FACTOR * nearby * elapsed[fall]
        if wrapped <= max(plausible, PLAUSIBLE_RANGE_SHARE * modulus):
            increases[fall] = wrapped
            wraps += 1

    counts = {_WRAPS: wraps, _RESETS: int(np.isnan(increases).sum())}
    counts[_TOO_FAST] = len(falls) if len(falls) > max(3, len(increases) / 3) else 0
    counts[_REPEATS] = _skip_missed_polls(increases, elapsed)
    return increases / elapsed, counts


def _skip_missed_polls(increases: np.ndarray, elapsed: np.ndarray) -> int:
    """Merge, in place, each standstill that the next reading makes up for. Count its polls.

    Prometheus repeats the last reading when a poll fails. After a real outage, the counter does
    not catch up.
    """
    still = increases == 0
    if still.mean() > 0.5:  # On a mostly idle link, a standstill is no surprise.
        return 0
    skipped = 0
    for first, after in _runs(still):
        if first == 0 or after == len(increases):
            continue
        rate_before, pause = increases[first - 1] / elapsed[first - 1], elapsed[first:after].sum()
        made_up = increases[after] - rate_before * elapsed[after]
        if 0.5 < made_up / (rate_before * pause) < 2:
            increases[first:after] = np.nan
            elapsed[after] += pause
            skipped += int(after - first)
    return skipped


def _runs(mask: np.ndarray) -> np.ndarray:
    """The first position of each run of True, and the position after it."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
