"""The default detector, end to end."""

from typing import ClassVar

import numpy as np

import gpuad
from gpuad.backend.devices import to_host
from gpuad.datasets.backbone import STEPS_PER_DAY, Backbone
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad_kernels._verify import relative_error

from .harness.data import real_data
from .harness.devices import DEVICES, PRECISIONS, array_library
from .harness.figures import Benchmark
from .harness.timing import best_times, in_products


class Detect(Benchmark):
    params = (DEVICES, PRECISIONS, ["abilene", "s2"])
    param_names = ("device", "precision", "protocol")
    units: ClassVar = {"products": "matrix products"}

    def measure(self, device, precision, protocol):
        scenario = real_data(lambda: PROTOCOLS[protocol].scenario(0, seed=0))
        loads = array_library(device).asarray(scenario.data, precision)
        call = {"routing": scenario.routing, "period": scenario.period}
        return {"products": in_products(lambda: gpuad.detect(loads, **call), device)}


class DetectMany(Benchmark):
    """32 scenarios of three days on 32 links, in one call and in a loop."""

    units: ClassVar = {"speed_up": "times as fast as a loop"}

    def measure(self, device, precision):
        xp, rng = array_library(device), np.random.default_rng(0)
        backbones = [Backbone.draw(rng, days=3) for _ in range(32)]
        loads = [xp.asarray(backbone.loads.to_numpy(), precision) for backbone in backbones]
        call = {"routing": backbones[0].routing.to_numpy(), "period": STEPS_PER_DAY}

        def together():
            return gpuad.detect_many(loads, **call)

        def in_turn():
            return [gpuad.detect(one, **call) for one in loads]

        for ours, peer in zip(together(), in_turn(), strict=True):
            assert relative_error(ours.scores, to_host(peer.scores)) < 1e-3
        ours, peer = best_times(together, in_turn, device=device)
        return {"speed_up": peer / ours}
