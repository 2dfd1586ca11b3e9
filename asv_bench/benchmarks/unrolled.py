"""The unrolled network on one S2 scenario, against the time of its authors' program."""

from typing import ClassVar

import gpuad
from gpuad.evaluation.protocols import PROTOCOLS
from gpuad.methods.unrolled import Architecture, Parameters, Weights

from .harness.devices import DEVICES, PRECISIONS, array_library, torch_reaches
from .harness.figures import Benchmark
from .harness.memory import process_peak
from .harness.processes import in_new_process
from .harness.timing import best_time, in_products

# In matrix products, for 8 adaptive layers at rank 300 in float64.
AUTHORS_INFERENCE = 5.4
AUTHORS_TRAINING_STEP = 19
AUTHORS_SIZE = {"layers": 8, "rank": 300}


def training_step(device, precision):
    import torch

    from gpuad.learn import Network, soft_auc_loss

    scenario = PROTOCOLS["s2"].scenario(0, seed=0)
    network = Network(**AUTHORS_SIZE).to(device, getattr(torch, precision))
    labels = torch.tensor(scenario.labels, device=device)
    loads = scenario.data.astype(precision)

    def step():
        soft_auc_loss(network(loads, scenario.routing, 30), labels).backward()

    best_time(step, device)
    peak = process_peak(device)  # before the matrix products add theirs
    return {"speed_up": AUTHORS_TRAINING_STEP / in_products(step, device), "bytes": peak}


class Inference(Benchmark):
    params = (DEVICES, PRECISIONS, ["authors", "shipped"])
    param_names = ("device", "precision", "size")
    units: ClassVar = {"speed_up": "times as fast as the authors' program"}

    def measure(self, device, precision, size):
        scenario, architecture = PROTOCOLS["s2"].scenario(0, seed=0), Architecture(**AUTHORS_SIZE)
        untrained = Weights(architecture, Parameters.classical(architecture))
        method = gpuad.Unrolled(untrained if size == "authors" else None)
        loads = array_library(device).asarray(scenario.data, precision)
        call = {"routing": scenario.routing, "period": 30, "method": method}
        products = in_products(lambda: gpuad.detect(loads, **call), device)
        return {"speed_up": AUTHORS_INFERENCE / products}


class TrainingStep(Benchmark):
    units: ClassVar = {"speed_up": "times as fast as the authors' program", "bytes": "bytes"}

    def measure(self, device, precision):
        if not torch_reaches(device):
            raise NotImplementedError("This build of torch has no CUDA.")
        return in_new_process(training_step, device, precision)
