"""Large networks, and the cost of starting."""

import subprocess
import sys

import numpy as np

import gpuad
from gpuad.datasets.kasai import draw_synthetic

from . import common


class LargeNetwork(common.Benchmark):
    """`auto` on 1,000 links, 20,000 flows and 672 steps. Targets: 100 products and 1.5 GB."""

    params = (common.DEVICES,)
    param_names = ("device",)

    def setup_cache(self):
        scenario = draw_synthetic(0.95, np.random.default_rng(0), 172, 20_000, 672)
        return scenario.data.astype(np.float32), scenario.routing

    def setup(self, given, device):
        loads = common.to_device(given[0], device)
        self.run = lambda: gpuad.detect(loads, routing=given[1], period=24)

    def track_matrix_products(self, given, device):
        return common.one_time(self.run, device) / common.matrix_product_time()

    def peakmem_detect(self, given, device):
        self.run()


class Import:
    def track_time_over_dependencies(self):
        """The target is at most 1.5."""

        def importing(names):
            return lambda: subprocess.run([sys.executable, "-c", f"import {names}"], check=True)

        core = "numpy, scipy.sparse, scipy.linalg, numba, pandas, array_api_compat, threadpoolctl"
        return 1 / common.speed_ratio(importing("gpuad"), importing(core))
