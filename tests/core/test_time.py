import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from gpuad import InputError
from gpuad.core.folding import Folding
from gpuad.core.period import calendar_period, estimate_period
from gpuad.core.timegrid import regularise


@given(st.integers(1, 60), st.lists(st.integers(2, 5), max_size=2).map(tuple))
def test_unfolding_undoes_folding(steps, period):
    series = np.arange(1.0, 2 * steps + 1).reshape(steps, 2)
    folding = Folding(steps, period)
    np.testing.assert_array_equal(folding.unfold(folding.fold(series)), series)


def test_the_shortest_cycle_runs_fastest():
    assert Folding(400, (24, 7)).fold(np.arange(400))[1, 2, 3] == 168 + 2 * 24 + 3


def test_messy_polls_go_onto_a_grid():
    grid = pd.date_range("2026-01-01", periods=100, freq="5min", tz="Europe/Oslo")
    rows = [*range(10), 11, 10, 12, 12, *range(13, 50), *range(62, 100)]
    jitter = pd.to_timedelta(np.random.default_rng(0).integers(-20, 21, len(rows)), unit="s")
    values, times, (notice,) = regularise(np.array(rows, "f4")[:, None], grid[rows] + jitter)
    assert list(times) == list(grid)
    ref = np.where(np.isin(np.arange(100), rows), np.arange(100), np.nan).astype("f4")
    np.testing.assert_array_equal(values[:, 0], ref, strict=True)
    assert "1 averaged with a duplicate, 12 absent" in notice
    assert "out of order" in notice


@pytest.mark.parametrize("frequency", ["7s", "D", "MS", "B"])
def test_regular_times_are_left_alone(frequency):
    times = pd.date_range("2026-03-01", periods=60, freq=frequency, tz="Europe/Oslo")
    _, comp, notices = regularise(np.ones((60, 1)), pd.DatetimeIndex(list(times)))
    assert (list(comp), notices) == (list(times), [])


def test_a_stray_time_costs_its_row_and_two_distant_records_are_refused():
    times = pd.date_range("2026-01-01", periods=50, freq="5min")
    for stray in (pd.Timestamp(0), pd.Timestamp("2026-01-02"), times[45]):
        values, grid, notices = regularise(
            np.insert(np.ones((50, 1)), 9, 7, 0), times.insert(9, stray)
        )
        assert (list(grid), values.max()) == (list(times), 1)
        assert "dropped" in notices[0]
    times = times[:25].append(times[24:] + pd.Timedelta(days=999))
    with pytest.raises(InputError, match="from 2026-01-01"):
        regularise(np.ones((51, 1)), times)


@pytest.mark.parametrize(
    ("frequency", "steps", "period"),
    [("15min", 1344, (96,)), ("h", 600, (24, 7)), ("D", 30, (7,)), ("7min", 999, ())],
)
def test_period_from_times(frequency, steps, period):
    assert calendar_period(pd.date_range("2026-01-01", periods=steps, freq=frequency)) == period


@pytest.mark.parametrize("period", [7, 24, 96, 288])
def test_period_from_values_despite_gaps_and_outliers(period):
    rng = np.random.default_rng(period)
    phase = np.arange(10 * period + 3)[:, None] / period + rng.random(12)
    values = np.sin(2 * np.pi * phase) + rng.normal(0, 0.5, phase.shape)
    values[5] = 1e9
    (comp,) = estimate_period(values, rng.random(phase.shape) < 0.8)
    assert comp == pytest.approx(period, rel=0.005)


@pytest.mark.parametrize("memory", [0, 0.9, 1])
def test_noise_and_drift_have_no_period(memory):
    values = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(800, 20)), axis=0)
    assert estimate_period(values, np.ones(values.shape, bool)) == ()
