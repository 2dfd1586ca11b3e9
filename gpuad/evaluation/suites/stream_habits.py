"""The stream's cases of the `habits` suite. A case is True when right."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from gpuad.api.stream import Stream
from gpuad.datasets.calm import daily_traffic
from gpuad.evaluation.suites.habits import rank_of, with_error_counters

# `gpuad.Stream`, with its method chosen
Begin = Callable[..., Stream]
DAY = 96


def nightly_backup(begin: Begin, rng: np.random.Generator) -> bool:
    """After two weeks, an hour's burst in every night is normal."""
    data = daily_traffic(21, rng)
    data.loc[data.index.hour == 2, "s0"] += 3000
    return len(_events_from(begin(), data, 14 * DAY)) <= 1


def beside_error_counters(begin: Begin, rng: np.random.Generator) -> bool:
    """A rise of 60 % comes before the stray ticks of counters that are nearly always zero."""
    data = with_error_counters(rng)
    return rank_of(_events_from(begin(), data, 10 * DAY), data.index[1001], "s2") == 1


def daytime_outage(begin: Begin, rng: np.random.Generator) -> bool:
    """A count that is zero every night must not be zero at noon."""
    times = pd.date_range("2026-03-02", periods=21 * DAY, freq="15min")
    means = np.where((times.hour >= 8) & (times.hour < 20), 40, 0.05)[:, None]
    data = pd.DataFrame(rng.poisson(means, (len(times), 4)), times, list("abcd"))
    data.iloc[-48:-40, 2] = 0
    return rank_of(_events_from(begin(), data, 20 * DAY), times[-44], "c") == 1


def daily_totals(begin: Begin, rng: np.random.Generator) -> bool:
    """Five weeks of daily totals teach the weekend, and a halved weekday is not one."""
    days = pd.date_range("2026-03-02", periods=90)
    week = np.where(days.day_of_week < 5, 1, 0.5)[:, None]
    data = pd.DataFrame(rng.normal(1, 0.03, (90, 3)) * [700, 400, 250] * week, days, list("abc"))
    data.iloc[72, 1] *= 0.5
    events = _events_from(begin(period=7), data, 35)
    return rank_of(events, days[72], "b") == 1 and len(events) <= 2


def given_one_series(begin: Begin, rng: np.random.Generator) -> bool:
    """A Series over time is that many steps."""
    return len(begin().update(daily_traffic(3, rng)["s0"]).scores) == 3 * DAY


def _events_from(stream: Stream, data: pd.DataFrame, first: int) -> pd.DataFrame:
    stream.update(data.iloc[:first])
    return stream.update(data.iloc[first:]).events()


CASES = (nightly_backup, beside_error_counters, daytime_outage, daily_totals, given_one_series)
