"""Trackers on Kasai's largest network, and over a long time."""

import numpy as np

import gpuad
from gpuad.datasets.backbone import Backbone
from gpuad.datasets.kasai import draw_synthetic

from . import common


class LargestNetwork(common.Benchmark):
    """3,000 nodes and 100,000 flows. Targets: 4 matrix products a step, and 2 GB."""

    params = (common.DEVICES,)
    param_names = ("device",)

    def setup_cache(self):
        return draw_synthetic(0.3, np.random.default_rng(0), nodes=3000, flows=100_000)

    def setup(self, scenario, device):
        loads = common.to_device(scenario.data, device)
        call = {"routing": scenario.routing, "period": 24, "method": "hankel", "window": 24}
        self.run = lambda: gpuad.detect(loads, **call)

    def track_matrix_products_a_step(self, scenario, device):
        seconds = common.one_time(self.run, device)
        return seconds / (len(scenario.data) - 24) / common.matrix_product_time()

    track_matrix_products_a_step.unit = "matrix products"

    def peakmem_detect(self, scenario, device):
        self.run()


class Soak:
    """100,000 steps, with idle and unobserved stretches. Memory should stay flat."""

    params = (["auto", "hankel"],)
    param_names = ("method",)
    timeout = 1200

    def track_memory_growth(self, method):
        rng, peaks = np.random.default_rng(0), []
        routing = Backbone.draw(rng, days=1).routing.to_numpy()
        stream = gpuad.Stream(routing=routing, period=96, method=method)
        for piece in range(105):
            loads = Backbone.draw(rng, days=10).loads.to_numpy()
            result = stream.update(loads * {7: 0, 13: np.nan}.get(piece % 20, 1))
            if not np.isfinite(result.expected[result.info["warm_up"] :]).all():
                raise FloatingPointError(f"Not finite in piece {piece}.")
            peaks.append(common.peak_megabytes())
        return peaks[-1] / peaks[10]

    track_memory_growth.unit = "times"
