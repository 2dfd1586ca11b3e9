"""`detect(...).events()`, beside what users would otherwise run, and as its input grows.

The programs have different models, so they must agree on what was planted, and on nothing else.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd

import gpuad
from gpuad.datasets.calm import STEPS_PER_DAY, calm_traffic
from gpuad.evaluation.protocols import PROTOCOLS

from .harness.data import real_data
from .harness.figures import Benchmark
from .harness.memory import allocated_bytes, process_peak
from .harness.peers import peer_library
from .harness.processes import in_new_process
from .harness.timing import best_time, best_times, one_time

SERIES, WINDOW = 1000, 289
SPIKE_STEP, SPIKE_SERIES, SPIKE_FACTOR = 700, 3, 5
# MSTL takes one series at a time, so a tenth of them takes a tenth of the time.
MSTL_SERIES = 100


def draw_frame(series: int = SERIES, weeks: int = 1) -> pd.DataFrame:
    """Five-minute traffic in float32, with one spike."""
    frame = calm_traffic(series, weeks, np.random.default_rng(0)).astype(np.float32)
    frame.iloc[SPIKE_STEP, SPIKE_SERIES] *= SPIKE_FACTOR
    return frame


def find_spike(frame: pd.DataFrame) -> None:
    worst = gpuad.detect(frame).events().iloc[0]
    assert worst["start"] == frame.index[SPIKE_STEP]
    assert worst["series"] == [frame.columns[SPIKE_SERIES]]


def rolling_median(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.rolling(WINDOW, center=True).median()


class AgainstPeers(Benchmark):
    """1,000 series of 2,016 steps."""

    params = param_names = ()
    units: ClassVar = {
        "seconds": "seconds",
        "rolling": "times the rolling median's time",
        "ecod": "times ECOD's time",
        "memory": "times the input",
    }

    def measure(self) -> dict[str, float]:
        frame, ecod = draw_frame(), peer_library("pyod.models.ecod").ECOD
        find_spike(frame)
        assert np.nanargmax((frame / rolling_median(frame)).iloc[:, SPIKE_SERIES]) == SPIKE_STEP
        outlying = ecod().fit(frame).O[:, SPIKE_SERIES]
        assert outlying[SPIKE_STEP] == outlying.max()
        works = (
            lambda: find_spike(frame),
            lambda: rolling_median(frame),
            lambda: ecod().fit(frame),
        )
        ours, rolling, by_ecod = best_times(*works, turns=5)
        memory = allocated_bytes(works[0], "cpu") / frame.to_numpy().nbytes
        return {
            "seconds": ours,
            "rolling": ours / rolling,
            "ecod": ours / by_ecod,
            "memory": memory,
        }


class AgainstMstl(Benchmark):
    """The same frame, beside augurs."""

    params = param_names = ()
    units: ClassVar = {"speed_up": "times as fast as augurs' MSTL"}

    def measure(self) -> dict[str, float]:
        frame, mstl, errors = draw_frame(), peer_library("augurs").MSTL, []

        def decompose() -> None:
            for values in frame.to_numpy(float).T[:MSTL_SERIES].copy():
                (model := mstl.ets([STEPS_PER_DAY])).fit(values)
                errors.append(values - model.predict_in_sample(None).point())

        peer = one_time(decompose) * SERIES / MSTL_SERIES
        assert errors[SPIKE_SERIES].argmax() == SPIKE_STEP
        return {"speed_up": peer / best_time(lambda: find_spike(frame))}


class AbileneWindow(Benchmark):
    """Beside the rolling median of a frame with as many cells as the window's flows."""

    params = param_names = ()
    units: ClassVar = {"rolling": "times the rolling median's time"}

    def measure(self) -> dict[str, float]:
        scenario = real_data(lambda: PROTOCOLS["abilene"].scenario(0, seed=0))
        steps, flows = scenario.labels.shape
        frame, call = (
            draw_frame(flows)[:steps],
            {"routing": scenario.routing, "period": scenario.period},
        )
        assert len(gpuad.detect(scenario.data, **call).events())
        ours, peer = best_times(
            lambda: gpuad.detect(scenario.data, **call).events(),
            lambda: rolling_median(frame),
            turns=7,
        )
        return {"rolling": ours / peer}


class Growth(Benchmark):
    """Ten times the series, and ten times the steps."""

    params = param_names = ()
    units: ClassVar = dict.fromkeys(("series", "steps"), "times the time")

    def measure(self) -> dict[str, float]:
        frames = draw_frame(), draw_frame(10 * SERIES), draw_frame(weeks=10)
        find_spike(frames[0])
        works: list[Callable[[], Any]] = [lambda each=each: find_spike(each) for each in frames]
        usual, wide, long = best_times(*works)
        return {"series": wide / usual, "steps": long / usual}


def widest_run() -> dict[str, float]:
    # In lots, so that making the input does not set the peak.
    values = np.empty((100 * SERIES, 7 * STEPS_PER_DAY), np.float32)
    for lot, part in enumerate(np.split(values, 100)):
        frame = calm_traffic(SERIES, 1, np.random.default_rng(lot))
        part[:] = frame.to_numpy().T
    # Among so many series, one step is within the budget of false alarms. An hour is not.
    values[SPIKE_SERIES, SPIKE_STEP : SPIKE_STEP + 12] *= SPIKE_FACTOR
    frame = pd.DataFrame(values.T, frame.index, copy=False)
    return {"seconds": one_time(lambda: find_spike(frame)), "bytes": process_peak()}


class Widest(Benchmark):
    """100,000 series of 2,016 steps, in a process of their own."""

    params = param_names = ()
    units: ClassVar = {"seconds": "seconds", "bytes": "bytes"}

    def measure(self) -> dict[str, float]:
        return in_new_process(widest_run)
