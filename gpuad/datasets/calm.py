"""Generated traffic in which nothing is wrong."""

import numpy as np
import pandas as pd

STEPS_PER_DAY = 288


def calm_traffic(series: int, weeks: int, rng: np.random.Generator) -> pd.DataFrame:
    """Five-minute traffic with days, weekends, growth, drift and heavy-tailed noise."""
    times = pd.date_range("2026-01-05", periods=7 * STEPS_PER_DAY * weeks, freq="5min")
    days = np.arange(len(times))[:, None] / STEPS_PER_DAY
    swing, phase = rng.uniform(0.2, 0.6, series), rng.normal(0.35, 0.04, series)
    cycle = 1 + swing * np.sin(2 * np.pi * (days - phase))
    weekend = 1 - rng.uniform(0, 0.4, series) * (1 + np.cos(2 * np.pi * (days - 6) / 7)) ** 3 / 8
    drift = rng.normal(0, 0.012, cycle.shape)
    for step in range(1, len(drift)):
        drift[step] += 0.97 * drift[step - 1]
    noise = drift + rng.uniform(0.01, 0.05, series) * rng.standard_t(6, cycle.shape)
    sizes = rng.lognormal(4, 1, series) * (1 + rng.uniform(0, 0.003, series) * days)
    names = [f"port{number}" for number in range(series)]
    return pd.DataFrame(sizes * cycle * weekend * np.exp(noise), times, names)


def daily_traffic(days: int, rng: np.random.Generator, swing: float = 0.5) -> pd.DataFrame:
    """Eight series `s0` to `s7` at 15 minutes, with a daily cycle and 3 % noise."""
    times = pd.date_range("2026-03-02", periods=96 * days, freq="15min")
    hours = (times.hour + times.minute / 60).to_numpy()[:, None]
    cycle = 1 + swing * np.sin(2 * np.pi * (hours - rng.uniform(8, 10, 8)) / 24)
    values = rng.uniform(200, 1000, 8) * cycle * rng.normal(1, 0.03, cycle.shape)
    return pd.DataFrame(values, times, [f"s{number}" for number in range(8)])
