"""The `habits` suite: everyday shapes of data that trip detectors. A case is True when right."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from gpuad.api.detection import Detection
from gpuad.datasets.calm import daily_traffic
from gpuad.evaluation.protocols import Figures

# `gpuad.detect`, with its method chosen
Detect = Callable[..., Detection]

DRAWS = 4


def score_habits(
    detect: Callable[..., Any], seed: int = 0, cases: Iterable[Any] | None = None
) -> Figures:
    """The share of draws that are right, over all cases and for each."""
    shares = {}
    for case in cases or CASES:
        right = [case(detect, np.random.default_rng([seed, draw])) for draw in range(DRAWS)]
        shares[case.__name__] = float(np.mean(right))
    return {"right": float(np.mean(list(shares.values()))), **shares}


def link_stays_dead(detect: Detect, rng: np.random.Generator) -> bool:
    """A series that is zero for the last two days of seven is the first event."""
    data = daily_traffic(7, rng)
    data.iloc[-192:, 0] = 0
    return rank_of(detect(data).events(), data.index[-100], "s0") == 1


def idle_ports(detect: Detect, rng: np.random.Generator) -> bool:
    """Series that are always zero do not make the others alarm."""
    data = daily_traffic(14, rng).assign(**{f"idle{number}": 0.0 for number in range(24)})
    return len(detect(data).events()) <= 2


def low_counts(detect: Detect, rng: np.random.Generator) -> bool:
    """Counts that are mostly zero are not events."""
    data = daily_traffic(14, rng)
    return len(detect(data * 0 + rng.poisson(0.3, data.shape)).events()) <= 2


def surge_beside_error_counters(detect: Detect, rng: np.random.Generator) -> bool:
    """A rise of 60 % comes before the stray ticks of counters that are nearly always zero."""
    data = with_error_counters(rng)
    return rank_of(detect(data).events(), data.index[1001], "s2") == 1


def hourly_job_switched_off(detect: Detect, rng: np.random.Generator) -> bool:
    """An hourly spike that stops after ten days is not an event every hour."""
    times = pd.date_range("2026-03-02", periods=4032, freq="5min")
    job = 3000 * (times.minute == 10) * (times < "2026-03-12")
    data = pd.Series((200 + job) * rng.normal(1, 0.03, len(times)), times)
    return len(detect(data).events()) <= 5


def ten_days_with_one_weekend(detect: Detect, rng: np.random.Generator) -> bool:
    """The only weekend in office traffic does not bury a rise of 60 %."""
    data = daily_traffic(10, rng, swing=0)
    hours = (data.index.hour + data.index.minute / 60).to_numpy()
    data *= (1 + 2 * (data.index.day_of_week < 5) * np.exp(-(((hours - 13) / 3.5) ** 4)))[:, None]
    data.iloc[818:821, 2] *= 1.6
    return rank_of(detect(data).events(), data.index[819], "s2") <= 3


def month_ends(detect: Detect, rng: np.random.Generator) -> bool:
    """In two years of daily totals, a doubling at every month's end is normal."""
    days = pd.date_range("2026-03-02", periods=730)
    week = np.where(days.day_of_week < 5, 1, 0.6)[:, None]
    totals = rng.normal(1, 0.03, (len(days), 4)) * [700, 400, 250, 200] * week
    data = pd.DataFrame(totals, days, list("abcd"))
    data.loc[days.is_month_end, "a"] *= 2
    data.iloc[400, 2] *= 1.6
    events = detect(data).events()
    return rank_of(events, days[400], "c") == 1 and len(events) <= 4


def spikes_on_rank_eight(detect: Detect, rng: np.random.Generator) -> bool:
    """Spikes of five deviations on a tensor of rank 8 have an AUC above 0.95."""
    factors = rng.uniform(0.5, 1.5, (14, 8)), rng.normal(size=(24, 8)), rng.normal(size=(30, 8))
    normal = 100 + 10 * np.einsum("dr,hr,sr->dhs", *factors).reshape(-1, 30)
    spikes = rng.random(normal.shape) < 0.005
    scores = detect(normal + rng.normal(size=normal.shape) + 5 * spikes, period=24).scores
    return bool((scores[spikes][:, None] > scores[~spikes]).mean() > 0.95)


def with_error_counters(rng: np.random.Generator) -> pd.DataFrame:
    """Two weeks beside four rare counts, in which `s2` rises by 60 % at steps 1000 to 1002."""
    data = daily_traffic(14, rng)
    data = data.assign(**{f"errors{number}": rng.poisson(0.01, len(data)) for number in range(4)})
    data.iloc[1000:1003, 2] *= 1.6
    return data


def rank_of(events: pd.DataFrame, time: pd.Timestamp, series: str) -> float:
    """The place from 1 of the first event that holds this cell, or infinity."""
    holds = [e.start <= time <= e.end and series in e.series for e in events.itertuples()]
    return holds.index(True) + 1 if any(holds) else np.inf


CASES = (
    link_stays_dead,
    idle_ports,
    low_counts,
    surge_beside_error_counters,
    hourly_job_switched_off,
    ten_days_with_one_weekend,
    month_ends,
    spikes_on_rank_eight,
)
