"""The online trackers at Abilene's size, beside the release whose loop over steps was Python."""

from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import sparse

import gpuad
from gpuad.backend.devices import to_host
from gpuad_kernels._verify import relative_error

from .harness.data import full_mesh_routing
from .harness.devices import DEVICES, array_library
from .harness.figures import Benchmark
from .harness.released import source_of, with_source
from .harness.timing import one_time

RELEASE = "dd9346e"
TRACKERS = ("hankel", "grouse", "grasta", "petrels", "ewma")
NODES, LINKS, PERIOD, DAYS = 11, 30, 96, 14
TURNS = 3
# Of the largest value, in the scores, the anomalies and the expected loads.
TOLERANCE = 1e-6


class Timed(NamedTuple):
    seconds: float
    answers: list[np.ndarray]


def draw_loads(routing: sparse.csc_array) -> np.ndarray:
    """A daily cycle with noise, spikes, one lasting shift, and 2 % missing."""
    rng, steps, flows = np.random.default_rng(0), DAYS * PERIOD, routing.shape[1]
    daily = 1 + 0.4 * np.sin(2 * np.pi * np.arange(steps) / PERIOD)
    traffic = np.outer(daily, rng.uniform(50, 150, flows)) * rng.normal(1, 0.03, (steps, flows))
    traffic += 200 * (rng.random(traffic.shape) < 1e-3)
    traffic[steps // 2 :, 0] *= 3
    return np.where(rng.random((steps, LINKS)) < 0.02, np.nan, traffic @ routing.T)


def run_trackers(device: str, loads: np.ndarray, routing: sparse.csc_array) -> dict[str, Timed]:
    """A whole call of `detect` with each tracker, after one that compiles."""
    loads, timed = array_library(device).asarray(loads), {}
    for method in TRACKERS:
        detect = partial(gpuad.detect, loads, routing=routing, period=PERIOD, method=method)
        found = detect()
        answers = [to_host(part) for part in (found.scores, found.anomalies, found.expected)]
        timed[method] = Timed(one_time(detect, device), answers)
    return timed


class AgainstRelease(Benchmark):
    """30 links, 110 flows and 1,344 steps in one call. The two versions take turns."""

    params = (DEVICES,)
    param_names = ("device",)
    units: ClassVar = {
        **dict.fromkeys(TRACKERS, f"times as fast as at {RELEASE}"),
        "difference": "of the largest answer",
    }

    def measure(self, device: str) -> dict[str, float]:
        routing = full_mesh_routing(NODES, LINKS, "float64")
        case = device, draw_loads(routing), routing
        before, now = [], []
        with source_of(RELEASE) as source:
            for _ in range(TURNS):
                before.append(with_source(source, run_trackers, *case))
                now.append(run_trackers(*case))
        errors = {
            name: relative_error(now[0][name].answers, before[0][name].answers) for name in TRACKERS
        }
        assert max(errors.values()) <= TOLERANCE, errors
        ratios = {name: _fastest(before, name) / _fastest(now, name) for name in TRACKERS}
        return ratios | {"difference": max(errors.values())}


def _fastest(turns: list[dict[str, Timed]], tracker: str) -> float:
    return min(turn[tracker].seconds for turn in turns)
