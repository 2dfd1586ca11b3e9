"""Streams over a long time. `make bench` leaves this out unless `BENCH="-b soak"` asks for it."""

from typing import ClassVar

import numpy as np

import gpuad
from gpuad.datasets.backbone import STEPS_PER_DAY, Backbone

from .harness.figures import Benchmark
from .harness.memory import process_peak
from .harness.processes import in_new_process


def memory_growth(method):
    rng, peaks = np.random.default_rng(0), []
    routing = Backbone.draw(rng, days=1).routing.to_numpy()
    stream = gpuad.Stream(routing=routing, period=STEPS_PER_DAY, method=method)
    for piece in range(105):
        loads = Backbone.draw(rng, days=10).loads.to_numpy()
        result = stream.update(loads * {7: 0, 13: np.nan}.get(piece % 20, 1))
        if not np.isfinite(result.expected[result.info["warm_up"] :]).all():
            raise FloatingPointError(f"Not finite in piece {piece}.")
        peaks.append(process_peak())
    return peaks[-1] / peaks[10]


class Soak(Benchmark):
    """100,000 steps, with idle and unobserved stretches: the worse of `auto` and `hankel`."""

    # No parameters, so that selecting a method by its name does not start this.
    params = param_names = ()
    units: ClassVar = {"growth": "times"}
    timeout = 2400

    def measure(self):
        return {"growth": max(in_new_process(memory_growth, name) for name in ("auto", "hankel"))}
