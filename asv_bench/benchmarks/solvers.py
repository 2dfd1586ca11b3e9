"""`tbsca-aug` and `unrolled` with their defaults, beside the first release."""

from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

import gpuad
from gpuad.backend.devices import to_host
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad_kernels._verify import relative_error

from .harness.data import real_data
from .harness.devices import DEVICES, array_library
from .harness.figures import Benchmark
from .harness.once import once_a_run
from .harness.processes import in_new_process
from .harness.released import source_of, with_source
from .harness.timing import best_time

RELEASE = "dd9346e"
METHODS, SCENARIOS = ["tbsca-aug", "unrolled"], ["s2", "abilene"]
TURNS = 3
# Of the largest value, in the scores, the anomalies and the expected loads.
TOLERANCE = 1e-6

Case = tuple[str, str]  # a method and a protocol


class Timed(NamedTuple):
    seconds: float
    answers: list[np.ndarray]


def run_solvers(device: str, calls: dict[str, dict[str, Any]]) -> dict[Case, Timed]:
    """Whole calls of `detect`, with the arguments of each protocol."""
    timed = {}
    for protocol, call in calls.items():
        loads = array_library(device).asarray(call.pop("loads"))
        for method in METHODS:
            detect = partial(gpuad.detect, loads, method=method, **call)
            found = detect()
            answers = [to_host(part) for part in (found.scores, found.anomalies, found.expected)]
            timed[method, protocol] = Timed(best_time(detect, device, seconds=1), answers)
    return timed


@once_a_run
def both_versions(device: str) -> dict[Case, dict[str, float]]:
    """The release compiles its kernels afresh, so one measurement serves all cases."""
    calls = {}
    for protocol in SCENARIOS:
        try:
            scenario = real_data(partial(PROTOCOLS[protocol].scenario, 0, seed=0))
        except NotImplementedError:
            continue
        loads = scenario.data.astype(np.float64)
        calls[protocol] = {"loads": loads, "routing": scenario.routing, "period": scenario.period}
    before, now = [], []
    with source_of(RELEASE) as source:
        for _ in range(TURNS):
            before.append(with_source(source, run_solvers, device, calls))
            now.append(in_new_process(run_solvers, device, calls))
    figures = {}
    for case in now[0]:
        error = relative_error(now[0][case].answers, before[0][case].answers)
        assert error <= TOLERANCE, (case, error)
        old, new = (min(turn[case].seconds for turn in turns) for turns in (before, now))
        figures[case] = {"seconds": new, "speed_up": old / new, "difference": error}
    return figures


class AgainstRelease(Benchmark):
    """The two versions take turns. In float64, since float32's rounding grows over the steps."""

    params = (DEVICES, METHODS, SCENARIOS)
    param_names = ("device", "method", "protocol")
    units: ClassVar = {
        "seconds": "seconds",
        "speed_up": f"times as fast as at {RELEASE}",
        "difference": "of the largest answer",
    }

    def measure(self, device: str, method: str, protocol: str) -> dict[str, float]:
        return both_versions(device).get((method, protocol), {})
