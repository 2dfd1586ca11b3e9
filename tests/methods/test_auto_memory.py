"""What a stream remembers, and the forecast that a wide one makes of it ahead of time."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gpuad
from gpuad.live.announcer import Announcer
from gpuad.live.sources.batch import Batch
from gpuad.live.watcher import Watcher
from gpuad.methods.auto.causal import early
from gpuad.methods.auto.causal.memory import Memory

CYCLE, SERIES, LEAD = 48, 12, 4
# The noise is not learned again at the end of this lot.
END = 24 * CYCLE


@pytest.mark.parametrize("seed", range(10))
def test_the_memory_is_the_last_rows_whatever_the_lots(seed):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(3000, 2)).astype(np.float32)
    memory, done = Memory((24,), rows[:0], rows[:0]), 0
    while done < len(rows):
        lot = rows[done : done + rng.choice([0, 1, 24, 100, 700])]
        memory.note(lot)
        memory.commit(-lot)
        done += len(lot)
        np.testing.assert_array_equal(memory.loads, rows[:done][-22 * 24 :])
        np.testing.assert_array_equal(memory.forecasts, -rows[:done][-memory.window :])


@pytest.fixture
def loads():
    rng, steps = np.random.default_rng(0), np.arange(END + CYCLE)[:, None]
    usual = 100 + 50 * np.sin(2 * np.pi * (steps / CYCLE + rng.random(SERIES)))
    loads = usual * rng.normal(1, 0.02, usual.shape)
    loads[END - 2 * CYCLE - 5 : END, 3] = np.nan
    return loads


@pytest.fixture
def parts(monkeypatch):
    """Makes the stream count as wide, and lists the width of each part that is forecast."""
    widths, forecast = [], early.forecast

    def counted(memory, *args):
        widths.append(memory.loads.shape[1])
        return forecast(memory, *args)

    monkeypatch.setattr(early, "MIN_SERIES", SERIES)
    monkeypatch.setattr(early, "SERIES_A_STEP", SERIES // LEAD)
    monkeypatch.setattr(early, "forecast", counted)
    return widths


def test_a_wide_stream_forecasts_a_part_a_step_and_can_be_saved_meanwhile(loads, parts, tmp_path):
    whole = gpuad.Stream(period=CYCLE).update(loads).expected[END:]
    stream, made = gpuad.Stream(period=CYCLE), []
    stream.update(loads[: END - LEAD - 2])
    for step in range(END - LEAD - 2, END):
        parts.clear()
        stream.update(loads[step : step + 1])
        made.append(parts.copy())
        if step == END - 3:
            stream.save(tmp_path / "state.npz")
    # The last is the series that was missing, whose past has been replaced.
    assert made == [[], [3], [3], [3], [3], [1]]
    np.testing.assert_allclose(stream.update(loads[END:]).expected, whole, rtol=1e-12)
    resumed = gpuad.load(tmp_path / "state.npz").update(loads[END - 2 :])
    np.testing.assert_allclose(resumed.expected[2:], whole, rtol=1e-12)


def test_a_forecast_made_early_is_as_good(loads, request):
    def error():
        expected = gpuad.Stream(period=CYCLE).update(loads).expected
        return np.abs(expected - loads)[END:].mean()

    usual = error()
    request.getfixturevalue("parts")
    assert usual != error() == pytest.approx(usual, rel=0.03)


@pytest.mark.parametrize("then", ["idle", "save", "new series", "gap", "row"])
def test_a_watcher_learns_the_noise_after_its_poll_and_expects_the_same(loads, then, tmp_path):
    frame = pd.DataFrame(loads, pd.date_range("2026-01-05", periods=len(loads), freq="30min"))
    ref, comp = gpuad.Stream(), gpuad.Stream()
    for stream in (ref, comp):
        stream.update(frame[: 2 * CYCLE - 1])
    watcher = Watcher(comp, Announcer(lambda _: None), print)
    learner, reader = comp._engine.learner, comp._engine.learner.reader
    ref.update(frame[2 * CYCLE - 1 : 2 * CYCLE])
    watcher.take(Batch(frame[2 * CYCLE - 1 : 2 * CYCLE]))
    assert learner.reader is reader
    rest = frame[2 * CYCLE + 20 * (then == "gap") :][:30]
    if then == "idle":
        watcher.take(Batch())
        assert learner.reader is not reader
    elif then == "save":
        comp.save(tmp_path / "state.npz")
        comp = gpuad.load(tmp_path / "state.npz")
    elif then == "new series":
        rest = rest.assign(new=1.0)
    with warnings.catch_warnings(action="ignore", category=gpuad.Notice):
        pd.testing.assert_frame_equal(comp.update(rest).scores, ref.update(rest).scores)
