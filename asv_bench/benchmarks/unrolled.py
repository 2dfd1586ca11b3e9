"""The unrolled network on one S2 scenario."""

from typing import ClassVar

import gpuad
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.methods.unrolled import Architecture, Parameters, Weights

from .harness.devices import DEVICES, PRECISIONS, array_library, torch_reaches
from .harness.figures import Benchmark
from .harness.memory import process_peak
from .harness.processes import in_new_process
from .harness.timing import best_time

# The size that the paper trains.
LARGE = {"layers": 8, "rank": 300}


def training_step(device, precision):
    import torch

    from gpuad.learn import Network, soft_auc_loss

    scenario = PROTOCOLS["s2"].scenario(0, seed=0)
    network = Network(**LARGE).to(device, getattr(torch, precision))
    labels = torch.tensor(scenario.labels, device=device)
    loads = scenario.data.astype(precision)

    def step():
        soft_auc_loss(network(loads, scenario.routing, 30), labels).backward()

    return {"seconds": best_time(step, device), "bytes": process_peak(device)}


class Inference(Benchmark):
    params = (DEVICES, PRECISIONS, ["rank 300", "shipped"])
    param_names = ("device", "precision", "size")
    units: ClassVar = {"seconds": "seconds"}

    def measure(self, device, precision, size):
        scenario, architecture = PROTOCOLS["s2"].scenario(0, seed=0), Architecture(**LARGE)
        untrained = Weights(architecture, Parameters.classical(architecture))
        method = gpuad.Unrolled(untrained if size == "rank 300" else None)
        loads = array_library(device).asarray(scenario.data, precision)
        call = {"routing": scenario.routing, "period": 30, "method": method}
        return {"seconds": best_time(lambda: gpuad.detect(loads, **call), device)}


class TrainingStep(Benchmark):
    units: ClassVar = {"seconds": "seconds", "bytes": "bytes"}

    def measure(self, device, precision):
        if not torch_reaches(device):
            raise NotImplementedError("This build of torch has no CUDA.")
        return in_new_process(training_step, device, precision)
