"""What one `gpuad detect --report` does after reading, beside the first release."""

from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import ClassVar

import pandas as pd

import gpuad
from gpuad.datasets.traces import load_trace

from .harness.data import real_data
from .harness.figures import Benchmark
from .harness.processes import in_new_process
from .harness.released import source_of, with_source

RELEASE = "dd9346e"
TURNS = 4
# The two detectors differ, so they need only agree on the flow that surges most in these weeks.
SURGING = "CHINng->LOSAng"


def run_first(loads: pd.DataFrame, routing: pd.DataFrame) -> float:
    """The seconds of a process's first result, its events and its report."""
    with TemporaryDirectory() as folder:
        began = perf_counter()
        result = gpuad.detect(loads, routing=routing)
        events = result.events()
        result.report(Path(folder, "report.html"))
        seconds = perf_counter() - began
    assert any(SURGING in series for series in events["series"][:10])
    return seconds


class AgainstRelease(Benchmark):
    """Abilene's link loads of 1 to 21 May. The two take turns, and the first turn compiles."""

    params = param_names = ()
    units: ClassVar = {"seconds": "seconds", "speed_up": f"times as fast as at {RELEASE}"}

    def measure(self) -> dict[str, float]:
        trace = real_data(load_trace, "abilene.npz")
        routing = pd.DataFrame(trace["routing"], trace["link_names"], trace["flow_names"])
        flows = pd.DataFrame(trace["flows"], trace["timestamps"], trace["flow_names"])
        routing = routing.loc[:, routing.any()].astype(float)
        case = flows.loc["2004-05-01":"2004-05-21", routing.columns] @ routing.T, routing
        with source_of(RELEASE) as source:
            turns = [
                (with_source(source, run_first, *case), in_new_process(run_first, *case))
                for _ in range(1 + TURNS)
            ]
        before, now = map(min, zip(*turns[1:], strict=True))
        return {"seconds": now, "speed_up": before / now}
