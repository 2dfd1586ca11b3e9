"""The unrolled network on one S2 scenario, against the time of its authors' program."""

import gpuad
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.methods.unrolled import Architecture, Parameters, Weights

from . import common

# In matrix products, for 8 adaptive layers at rank 300 in float64.
AUTHORS_INFERENCE = 5.4
AUTHORS_TRAINING_STEP = 19
AUTHORS_SIZE = {"layers": 8, "rank": 300}


class Inference(common.Benchmark):
    """Targets in float64: 6 times as fast at the authors' size, and 20 with the shipped weights."""

    params = (*common.Benchmark.params, ["authors", "shipped"])
    param_names = ("device", "precision", "size")

    def setup(self, device, precision, size):
        scenario, architecture = PROTOCOLS["s2"].scenario(0, seed=0), Architecture(**AUTHORS_SIZE)
        untrained = Weights(architecture, Parameters.classical(architecture))
        method = gpuad.Unrolled(untrained if size == "authors" else None)
        loads = common.to_device(scenario.data.astype(precision), device)
        self.run = lambda: gpuad.detect(loads, routing=scenario.routing, period=30, method=method)

    def track_speed_up(self, device, precision, size):
        return AUTHORS_INFERENCE / common.in_matrix_products(self.run, device)

    track_speed_up.unit = "times as fast"


class TrainingStep(common.Benchmark):
    """Targets in float64: 5 times as fast at the authors' size, in under 1 GB."""

    def setup(self, device, precision):
        import torch

        from gpuad.learn import Network, soft_auc_loss

        common.require(device)
        scenario = PROTOCOLS["s2"].scenario(0, seed=0)
        network = Network(**AUTHORS_SIZE).to(device, getattr(torch, precision))
        labels = torch.tensor(scenario.labels, device=device)
        loads = scenario.data.astype(precision)
        self.run = lambda: soft_auc_loss(network(loads, scenario.routing, 30), labels).backward()

    def track_speed_up(self, device, precision):
        return AUTHORS_TRAINING_STEP / common.in_matrix_products(self.run, device)

    track_speed_up.unit = "times as fast"

    def peakmem_step(self, device, precision):
        self.run()
