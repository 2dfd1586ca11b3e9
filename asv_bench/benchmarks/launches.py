"""What the main jobs ask of a GPU. The emulator counts it, so the figures need none."""

import sys
from importlib import import_module
from pathlib import Path
from typing import ClassVar

import numpy as np

import gpuad
from gpuad.datasets.backbone import STEPS_PER_DAY, Backbone

from .harness.figures import Benchmark
from .harness.processes import in_new_process

STREAMED_ROWS, FEW_ITERATIONS, MORE_ITERATIONS = 50, 5, 15


def count_jobs():
    """Nothing, where the emulator cannot run."""
    sys.path.append(str(Path(__file__).parents[2] / "tools"))
    emulator = import_module("gpuad_emulator")
    if emulator.obstacle():
        return {}
    emulator.install()
    backbone = Backbone.draw(np.random.default_rng(0), days=3)
    loads, flows = backbone.loads.to_numpy(), backbone.flows.to_numpy()
    direct = {"period": STEPS_PER_DAY, "device": "cuda"}
    routed = direct | {"routing": backbone.routing.to_numpy()}

    def count(job, *args, **settings):
        emulator.reset_counts()
        job(*args, **settings)
        return emulator.counts()

    def streamed(data, settings):
        stream = gpuad.Stream(**settings)
        stream.update(data[:STEPS_PER_DAY])
        return count(stream.update, data[STEPS_PER_DAY : STEPS_PER_DAY + STREAMED_ROWS])

    def iterated(iterations):
        settings = {"method": "tbsca-aug", "max_iterations": iterations, "tolerance": 0}
        return count(gpuad.detect, loads, **routed, **settings).launches

    miscounted = loads.copy()
    miscounted[200:220, 3] *= 8
    cut, routing = loads.copy(), backbone.routing.to_numpy()
    cut[200:220] = flows[200:220] @ (routing * (routing[3] == 0)).T
    gpuad.detect(flows, **direct)  # The first call probes the GPU.
    stream, tracker = streamed(loads, routed), streamed(loads, routed | {"method": "hankel"})
    further = iterated(MORE_ITERATIONS) - iterated(FEW_ITERATIONS)
    return {
        "detect": count(gpuad.detect, flows, **direct).launches,
        "detect_routed": count(gpuad.detect, loads, **routed).launches,
        "detect_fault": count(gpuad.detect, miscounted, **routed).launches,
        "detect_link_down": count(gpuad.detect, cut, **routed).launches,
        "stream": stream.launches,
        "stream_waits": stream.synchronisations,
        "tracker": tracker.launches,
        "tracker_waits": tracker.synchronisations,
        "iteration": further / (MORE_ITERATIONS - FEW_ITERATIONS),
    }


class Counts(Benchmark):
    """A small `detect`, 50 rows of a stream in one update, and an iteration of `tbsca-aug`."""

    params = param_names = ()
    units: ClassVar = {
        **dict.fromkeys(("detect", "detect_routed", "detect_fault"), "launches"),
        **dict.fromkeys(("detect_link_down", "stream", "tracker", "iteration"), "launches"),
        **dict.fromkeys(("stream_waits", "tracker_waits"), "synchronisations"),
    }

    def measure(self):
        return in_new_process(count_jobs)
