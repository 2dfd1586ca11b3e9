"""The cost of starting a process."""

import subprocess
import sys
from typing import ClassVar

import numpy as np
from numba.core import event

import gpuad
from gpuad.datasets.backbone import STEPS_PER_DAY, Backbone

from .harness.figures import Benchmark
from .harness.processes import in_new_process
from .harness.timing import best_times

CORE = "numpy, scipy.sparse, scipy.linalg, numba, pandas, array_api_compat, threadpoolctl"


def importing(names):
    return lambda: subprocess.run([sys.executable, "-c", f"import {names}"], check=True)


def count_compilations():
    backbone = Backbone.draw(np.random.default_rng(0), days=3)
    call = {"routing": backbone.routing, "period": STEPS_PER_DAY}
    with event.install_recorder("numba:compile") as recorder:
        for method in ("auto", "tbsca-aug", "bbcd", "unrolled", "hankel"):
            gpuad.detect(backbone.loads, method=method, **call).events()
    return sum(record.is_start for _, record in recorder.buffer)


class Import(Benchmark):
    params = param_names = ()
    units: ClassVar = {"ratio": "times the core dependencies"}

    def measure(self):
        ours, core = best_times(importing("gpuad"), importing(CORE), turns=5)
        return {"ratio": ours / core}


class SecondProcess(Benchmark):
    params = param_names = ()
    units: ClassVar = {"compilations": "functions"}

    def measure(self):
        in_new_process(count_compilations)
        return {"compilations": in_new_process(count_compilations)}
