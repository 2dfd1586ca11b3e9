"""The default detector, end to end."""

import gpuad
from gpuad.evaluation.protocols import PROTOCOLS

from . import common


class Detect(common.Benchmark):
    """Targets: 10 matrix products for an `abilene` window, and 3 for an `s2` scenario."""

    params = (*common.Benchmark.params, ["abilene", "s2"])
    param_names = ("device", "precision", "protocol")

    def setup(self, device, precision, protocol):
        try:
            scenario = PROTOCOLS[protocol].scenario(0, seed=0)
        except gpuad.InputError as error:
            raise NotImplementedError(str(error)) from error
        loads = common.to_device(scenario.data.astype(precision), device)
        self.run = lambda: gpuad.detect(loads, routing=scenario.routing, period=scenario.period)
        self.run()

    def track_matrix_products(self, device, precision, protocol):
        return common.in_matrix_products(self.run, device)

    track_matrix_products.unit = "matrix products"
